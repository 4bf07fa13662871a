"""Each kernel against a few lines of NumPy, on axes that take the FFT, the matrix and the dense line."""

import functools
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from truth import SPACING_HZ, gaussian

from gr_mhomp import Geometry
from gr_mhomp.core.axis import Layout
from gr_mhomp.core.kernels import (
    cholesky,
    cluster,
    descent,
    diffuse,
    fft,
    noise,
    probe,
    products,
    scan,
    synthesis,
    transform,
)
from gr_mhomp.core.kernels.lanes import planes, to_planes
from gr_mhomp.core.options import checked_options
from gr_mhomp.core.plan import make_plan
from gr_mhomp.core.start_level import StartLevel
from gr_mhomp.core.workspace import make_workspace

GEOMETRIES = {
    "lattice": Geometry(np.r_[-20:0, 1:21] * SPACING_HZ, np.arange(19) / 2, np.arange(3) / 2),
    "irregular": Geometry((np.arange(30) + np.sin(np.arange(30)) / 4) * SPACING_HZ, [0, 0.43, 0.7, 1.31], [0, 0.3]),
}


@functools.cache
def callable_from_python(kernel):
    return numba.njit(kernel.py_func)


def call(kernel, *arguments):
    return callable_from_python(kernel)(*arguments)


def from_planes(values):
    return values[:, 0] + 1j * values[:, 1]


@pytest.fixture(params=GEOMETRIES)
def case(request, rng):
    """A random frame, transformed, with three paths placed in it; two are close."""
    layout = Layout.of(GEOMETRIES[request.param], True, True, None)
    levels = [StartLevel.of(axis, axis is layout.axes[-1]) for axis in layout.axes]
    plan = make_plan(layout, levels, checked_options())
    work, frame = make_workspace(plan), gaussian(rng, *layout.frame_shape).astype(np.complex64)
    paths, scratch = work.paths, work.scratch

    def transformed(signal):
        rows = signal.reshape(-1, signal.shape[2]).astype(np.complex64)
        call(transform.transform_line, rows, 1.0, plan.axes.info, plan.transform, scratch, work.spectra.by_row)
        call(transform.transform_outer, plan.axes.info, plan.transform, scratch, work.spectra)

    def factors(position):
        return [
            np.exp(-2j * np.pi * np.multiply.outer(level.positions, u)) / np.sqrt(level.axis.size)
            for level, u in zip(levels, position, strict=True)
        ]

    def atom(position):
        return np.einsum("r,t,s->rts", *factors(position))

    def slope(position, axis):
        step = 1e-5 * np.eye(3)[axis]
        return (atom(position + step) - atom(position - step)) / 2e-5

    def spectrum(signal):
        nodes = factors([level.first_node + np.arange(level.n_nodes) for level in levels])
        return np.einsum("rts,ra,tb,sc->abc", signal, *(n.conj() for n in nodes), optimize=True).reshape(
            -1, levels[-1].n_nodes
        )

    transformed(frame)
    paths.position[:3], paths.gain[:3, 0] = [[1.3, 0.4, 10.2], [1.6, 0.7, 11.1], [0.2, 1.1, 30.7]], [1, 0.5j, -2]
    for path in range(3):
        call(probe.place, plan.axes, plan.tables.taps, work.spectra.by_row, scratch, paths, path, 3)
        call(probe.probe_nodes, plan.axes, plan.tables, scratch, paths, path)
    model = sum(gain * atom(u) for gain, u in zip(paths.gain[:3, 0], paths.position[:3], strict=True))
    return SimpleNamespace(**locals())


@pytest.mark.parametrize("size", [1, 2, 4, 8, 16, 128, 256])
def test_fft(rng, size):
    values = gaussian(rng, size, 16)
    buffer = to_planes(values[fft.input_slots(size)])
    call(fft.inverse_fft, buffer, size, np.exp(2j * np.pi * np.arange(256) / 256).astype(np.complex64))
    np.testing.assert_allclose(from_planes(buffer), np.fft.ifft(values, axis=0) * size, atol=1e-4)


def test_phasor_energy_and_row_products(rng):
    for cycles in rng.uniform(-300, 300, 200):
        assert call(products.phasor, cycles) == pytest.approx(np.exp(2j * np.pi * cycles), abs=1e-9)
    rows = gaussian(rng, 3, 70).astype(np.complex64)
    assert call(products.energy, rows * np.float32(1e30)) == pytest.approx(1e60 * np.sum(abs(rows) ** 2), rel=1e-5)
    stored, result, weights = to_planes(rows, 64), planes(1, 128), np.array([2, 1j], np.complex64)
    assert call(products.correlation, stored, 2, stored, 70) == pytest.approx(np.vdot(rows[2], rows[0]), rel=1e-5)
    call(products.weighted_sum, stored, np.array([2, 0]), weights, 2, result, 0)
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


def test_transform(case):
    np.testing.assert_allclose(from_planes(case.work.spectra.by_beam)[:, :-16], case.spectrum(case.frame), atol=1e-5)


def test_probes_and_overlaps(case):
    for path, position in enumerate(case.paths.position[:3]):
        shapes = [case.atom(position), *(case.slope(position, axis) for axis in range(3))]
        np.testing.assert_allclose(case.paths.probe[path, :, 0], [np.vdot(s, case.frame) for s in shapes], atol=1e-4)
        overlaps = [[np.vdot(s, case.atom(other)) for s in shapes] for other in case.paths.position[:3]]
        np.testing.assert_allclose(case.paths.overlap[path, :3], overlaps, atol=1e-6)


def test_scan(case):
    spectra = case.work.spectra
    call(scan.scan, case.plan.tables.beam_nodes, spectra, case.scratch, case.paths, 3, 0.0)
    power = abs(case.spectrum(case.frame - case.model)) ** 2
    np.testing.assert_allclose(spectra.peak[0, 0], power.max(axis=0), rtol=1e-3)
    np.testing.assert_allclose(spectra.profile[0, 0], power.mean(axis=0), rtol=1e-3)
    np.testing.assert_array_equal(spectra.peak[0, 1], power.argmax(axis=0))


def test_synthesis(case):
    result = np.empty_like(case.frame).reshape(-1, case.frame.shape[2])
    call(synthesis.synthesise, case.plan.axes, case.plan.tables.row_sensors, case.scratch, case.paths, 3, 2.0, result)
    np.testing.assert_allclose(result.ravel(), 2 * case.model.ravel(), atol=1e-6)


def test_descent_finds_the_leaf_of_a_path_beside_known_ones(case):
    hidden = np.array([1.9, 0.3, 20.4])
    case.transformed(case.model + case.atom(hidden))
    power = abs(case.spectrum(case.atom(hidden)))
    beam, node = np.unravel_index(power.argmax(), power.shape)
    info = case.plan.axes.info
    energy = call(
        descent.descend, info, case.plan.tables, case.work.spectra.by_beam, case.scratch, case.paths, 3, beam, node
    )
    assert np.all(abs(case.paths.position[3] - hidden) < 0.2 * info["cell"])
    assert energy == pytest.approx(1, abs=0.2)


def test_cluster_gains_and_hessian(case):
    solver, positions = case.work.solver, case.paths.position[:3]
    solver.members[:3] = range(3)
    basis = np.array([case.atom(u).ravel() for u in positions]).T
    gains = np.linalg.lstsq(basis, case.frame.ravel(), rcond=None)[0]
    call(cluster._fit_gains, case.paths, solver, 3, 3, 0.0)
    np.testing.assert_allclose(case.paths.gain[:3, 0], gains, atol=1e-3)
    jacobian = np.array(
        [g * case.slope(u, axis).ravel() for g, u in zip(gains, positions, strict=True) for axis in range(3)]
    ).T
    jacobian -= basis @ np.linalg.lstsq(basis, jacobian, rcond=None)[0]
    call(cluster._hessian, case.plan.axes, case.scratch.response, case.paths, solver, 3)
    np.testing.assert_allclose(np.tril(solver.hessian[:9, :9]), np.tril((jacobian.conj().T @ jacobian).real), atol=5e-3)


def test_wiener_filter(case):
    work, line, points = case.work.diffuse, case.levels[-1], np.array([3, 4, 5, 20])
    work.residual[:] = case.frame.reshape(work.residual.shape)
    work.support[:4], work.power[points] = points, [9, 5, 1, 3]
    spent = call(diffuse._wiener_filter, case.plan, case.scratch, work, 4, 0.5)
    basis = case.factors([0, 0, line.first_node + points * line.n_nodes / len(work.power)])[2]
    covariance = basis * work.power[points] @ basis.conj().T
    smoother = covariance @ np.linalg.inv(covariance + 0.5 * np.eye(len(basis)))
    np.testing.assert_allclose(work.remainder, work.residual - work.residual @ smoother.T, atol=1e-4)
    assert spent == pytest.approx(np.trace(smoother).real)


@pytest.mark.parametrize("case", ["lattice"], indirect=True)
def test_the_noise_floor_ignores_a_third_of_loud_nodes(case, rng):
    looks = case.frame.shape[0] * case.frame.shape[1]
    profile = np.r_[rng.gamma(looks, 2 / looks, 2000), np.full(1000, 300)].astype(np.float32)
    assert call(noise.floor_level, case.plan.settings[0], profile, float(profile.mean())) == pytest.approx(2, rel=0.05)
