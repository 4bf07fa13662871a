"""The toolkit against NumPy."""

from dataclasses import dataclass

import numba
import numpy as np
import pytest
from kernels import call, from_planes
from truth import gaussian

from gr_mhomp.simd import cholesky, fft, products
from gr_mhomp.simd.bundle import Bundle
from gr_mhomp.simd.lanes import planes, to_planes
from gr_mhomp.simd.moments import moments
from gr_mhomp.simd.ruler import Ruler, write_atom


@pytest.mark.parametrize("size", [4, 8, 16, 128, 256])
def test_fft_into_rows_and_along_one(rng, size):
    values, twiddles = gaussian(rng, size, 16), np.exp(2j * np.pi * np.arange(256) / 256).astype(np.complex64)
    wanted, rows, row = np.fft.ifft(values, axis=0) * size, planes(2 * size, 32), planes(1, 16 * size)
    for outputs in (fft.Outputs(rows, 1, 16, 2, 0), fft.Outputs(row, 0, 0, 0, 16)):
        call(fft.inverse_fft, to_planes(values[fft.input_slots(size)]), size, twiddles, outputs)
    np.testing.assert_allclose(from_planes(rows)[1::2, 16:], wanted, atol=1e-4)
    np.testing.assert_allclose(from_planes(row)[0], wanted.ravel(), atol=1e-4)


def test_phasor_energy_and_row_products(rng):
    for cycles in rng.uniform(-300, 300, 200):
        assert call(products.phasor, cycles) == pytest.approx(np.exp(2j * np.pi * cycles), abs=1e-9)
    rows = gaussian(rng, 3, 70).astype(np.complex64)
    assert call(products.energy, rows * np.float32(1e30)) == pytest.approx(1e60 * np.sum(abs(rows) ** 2), rel=1e-5)
    stored, result, weights = to_planes(rows, 64), planes(1, 128), np.array([2, 1j], np.complex64)
    assert call(products.correlation, stored, 2, stored, 70) == pytest.approx(np.vdot(rows[2], rows[0]), rel=1e-5)
    call(products.weighted_sum, stored, np.array([2, 0]), weights, 2, 70, result, 0)
    np.testing.assert_allclose(from_planes(result)[0, :70], weights @ rows[[2, 0]], atol=1e-5)


def test_cholesky(rng):
    root, wanted = gaussian(rng, 9, 6), gaussian(rng, 6)
    matrix = root.conj().T @ root
    factor, vector = np.pad(matrix, (0, 2)), matrix @ wanted
    call(cholesky.factorise, factor, 6)
    call(cholesky.solve_lower, factor, 6, vector)
    call(cholesky.solve_upper, factor, 6, vector)
    np.testing.assert_allclose(vector, wanted)
    assert call(cholesky.inverse_diagonal, factor, 6, 2, vector) == pytest.approx(np.linalg.inv(matrix)[2, 2].real)


def test_a_bundle_carries_arrays_constants_and_bundles():
    @dataclass(frozen=True, eq=False)
    class Inner(Bundle):
        on: bool
        values: np.ndarray
        off: bool

    @dataclass(frozen=True, eq=False)
    class Outer(Bundle):
        count: int
        inner: Inner
        scale: float

    read = numba.njit(lambda b: (b.count, b.inner.on, b.inner.off, b.inner.values[1, 2] * b.scale))
    assert read(Outer(-3, Inner(True, np.arange(6.0).reshape(2, 3), False), 0.5)) == (-3, True, False, 2.5)


@pytest.mark.parametrize("count", [1, 17, 512, 1500])
def test_moments(rng, count):
    rows = (gaussian(rng, 3, 2 * count) + 0.3).astype(np.complex64)[:, ::2]
    mean, products = moments(rows)
    np.testing.assert_allclose(mean, rows.mean(axis=1), atol=1e-6)
    np.testing.assert_allclose(products, rows.astype(complex) @ rows.conj().T / count, atol=1e-6)


@pytest.mark.parametrize("first", [0, 32])
@pytest.mark.parametrize(
    "positions",
    [np.arange(1638.0), np.r_[-300:0, 1:301] * 15e3, np.r_[100:0:-1, 7, 7.5], np.sqrt(np.arange(50.0))],
    ids=["even", "over DC", "falling", "uneven"],
)
def test_an_atom_on_any_ruler(positions, first):
    parameter, atoms, size = 37.3 / np.ptp(positions), planes(1, len(positions) + 16), len(positions) - first
    atoms[:] = 9
    call(write_atom, Ruler.of(positions), parameter, 0.5, first, len(positions), atoms, 0)
    wanted = np.pad(0.5 * np.exp(-2j * np.pi * positions[first:] * parameter), (0, -size % 16))
    np.testing.assert_allclose(from_planes(atoms)[0, : len(wanted)], wanted, atol=1e-6)
