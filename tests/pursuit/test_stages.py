"""Each kernel against a few lines of NumPy, on axes that take the FFT, the matrix and the dense line."""

from types import SimpleNamespace

import numpy as np
import pytest
from kernels import call, from_planes
from truth import SPACING_HZ, gaussian

from gr_mhomp import Geometry
from gr_mhomp.method.options import checked_options
from gr_mhomp.model.layout import Layout
from gr_mhomp.pursuit import noise, synthesis
from gr_mhomp.pursuit.grid import footprints, probe, scan, transform
from gr_mhomp.pursuit.grid.beams import Grid
from gr_mhomp.pursuit.refinement import cluster
from gr_mhomp.pursuit.selection import descent
from gr_mhomp.pursuit.workspace import make_workspace

GEOMETRIES = {
    "lattice": Geometry(np.r_[-20:0, 1:21] * SPACING_HZ, np.arange(19) / 2, np.arange(3) / 2),
    "beams first": Geometry(np.arange(40) * SPACING_HZ, np.arange(24) / 2, np.arange(4) / 2),
    "irregular": Geometry((np.arange(30) + np.sin(np.arange(30)) / 4) * SPACING_HZ, [0, 0.43, 0.7, 1.31], [0, 0.3]),
}


@pytest.fixture(params=GEOMETRIES)
def case(request, rng):
    """A random frame, transformed, with three paths placed in it; two are close."""
    layout = Layout.of(GEOMETRIES[request.param], True, True, None)
    grid = Grid.of(layout)
    levels, work = grid.levels, make_workspace(grid, checked_options())
    frame = gaussian(rng, *layout.geometry.shape).astype(np.complex64)
    paths, axes = work.paths, work.axes

    def transformed(signal):
        rows = signal.reshape(-1, signal.shape[2]).astype(np.complex64)
        call(transform.transform_frame, axes, rows, 1.0, work.transform, work.spectra)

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
        call(probe.place, axes, work.spectra, work.probe, paths, path, 3)
        call(footprints.write_footprints, axes, paths, work.footprints, path)
    model = sum(gain * atom(u) for gain, u in zip(paths.gain[:3, 0], paths.position[:3], strict=True))
    return SimpleNamespace(**locals())


def test_transform(case):
    np.testing.assert_allclose(from_planes(case.work.spectra.by_beam)[:, :-16], case.spectrum(case.frame), atol=1e-5)


def test_probes_and_overlaps(case):
    for path, position in enumerate(case.paths.position[:3]):
        shapes = [case.atom(position), *(case.slope(position, axis) for axis in range(3))]
        np.testing.assert_allclose(case.paths.probe[path, :, 0], [np.vdot(s, case.frame) for s in shapes], atol=1e-4)
        overlaps = [[np.vdot(s, case.atom(other)) for s in shapes] for other in case.paths.position[:3]]
        np.testing.assert_allclose(case.paths.overlap[0, path, :3], overlaps, atol=1e-6)


def test_scan(case):
    found = case.work.scan
    call(scan.scan_residual, case.work.spectra, case.paths, case.work.footprints, found, 3, 1, 0.0)
    power = abs(case.spectrum(case.frame - case.model)) ** 2
    np.testing.assert_allclose(found.peak[0, 0], power.max(axis=0), rtol=1e-3)
    np.testing.assert_allclose(found.profile[0, 0], power.mean(axis=0), rtol=1e-3)
    np.testing.assert_array_equal(found.peak[0, 1], power.argmax(axis=0))


def test_synthesis(case):
    result = np.empty_like(case.frame).reshape(-1, case.frame.shape[2])
    call(synthesis.synthesise, case.axes, case.paths, 3, 2.0, case.work.synthesis, result)
    np.testing.assert_allclose(result.ravel(), 2 * case.model.ravel(), atol=1e-6)


def test_descent_finds_the_leaf_of_a_path_beside_known_ones(case):
    hidden = np.array([1.9, 0.3, 20.4])
    case.transformed(case.model + case.atom(hidden))
    power = abs(case.spectrum(case.atom(hidden)))
    beam, node = np.unravel_index(power.argmax(), power.shape)
    info, work = case.axes.info, case.work
    energy = call(
        descent.descend, case.axes, work.spectra, work.footprints, work.admission.descent, case.paths, 3, beam, node
    )
    assert np.all(abs(case.paths.position[3] - hidden) < 0.2 * info["cell"])
    assert energy == pytest.approx(1, abs=0.2)


def test_cluster_gains_and_hessian(case):
    solver, positions = case.work.solver, case.paths.position[:3]
    solver.members[:3] = range(3)
    basis = np.array([case.atom(u).ravel() for u in positions]).T
    gains = np.linalg.lstsq(basis, case.frame.ravel(), rcond=None)[0]
    call(cluster.fit_gains, case.paths, solver, 3, 3, 0.0)
    np.testing.assert_allclose(case.paths.gain[:3, 0], gains, atol=1e-3)
    jacobian = np.array(
        [g * case.slope(u, axis).ravel() for g, u in zip(gains, positions, strict=True) for axis in range(3)]
    ).T
    jacobian -= basis @ np.linalg.lstsq(basis, jacobian, rcond=None)[0]
    call(cluster.fill_hessian, case.axes, case.paths, solver, 3)
    np.testing.assert_allclose(np.tril(solver.hessian[:9, :9]), np.tril((jacobian.conj().T @ jacobian).real), atol=5e-3)


@pytest.mark.parametrize("case", ["lattice"], indirect=True)
def test_the_noise_floor_ignores_a_third_of_loud_nodes(case, rng):
    looks = case.frame.shape[0] * case.frame.shape[1]
    profile = np.r_[rng.gamma(looks, 2 / looks, 2000), np.full(1000, 300)].astype(np.float32)
    assert call(noise.floor_level, case.work.test, profile, float(profile.mean()), 0) == pytest.approx(2, rel=0.05)
