"""The scattering's filter and likelihood against the dense covariance."""

import numpy as np
import pytest
from kernels import call
from truth import SPACING_HZ, gaussian

from gr_mhomp import Geometry
from gr_mhomp.method.options import checked_options
from gr_mhomp.model.layout import Layout
from gr_mhomp.pursuit.grid.beams import Grid
from gr_mhomp.pursuit.scattering import prominent, segments, wiener
from gr_mhomp.pursuit.workspace import make_workspace


@pytest.mark.parametrize(
    "carriers", [np.r_[-20:0, 1:21], (np.arange(50) + np.sin(np.arange(50)) / 4)[::-1]], ids=["lattice", "irregular"]
)
def test_the_filter_is_the_posterior_mean_and_gives_the_likelihood(rng, carriers):
    grid = Grid.of(Layout.of(Geometry(carriers * SPACING_HZ, np.arange(37) / 2), True, True, None))
    work, frame = make_workspace(grid, checked_options()), gaussian(rng, 37, len(carriers)).astype(np.complex64)
    call(segments.take_rows, work.axes, frame, 0 * frame, 1.0, work.segments)
    call(segments.lay_grid, -3.0, 2.0 + 30 * work.prior.cell, work.segments)
    (delays,), points = work.segments.grid, np.arange(2, 38)
    powers = 10 ** rng.uniform(-1, 3, len(points))
    work.wiener.sizes[:] = 36
    work.wiener.points[:36] = points
    work.wiener.amplitudes[:36] = powers**0.5
    work.wiener.chances[:] = 1
    gains = np.zeros((delays["n_points"], 37), np.complex64)
    found = call(wiener.filter_rows, work.axes, np.arange(37), 1.0, work.segments, work.wiener, gains)

    atoms = np.exp(-2j * np.pi * np.outer(grid.line.positions, delays["first"] + points * delays["spacing"]))
    covariance = atoms * powers @ atoms.conj().T / len(carriers) + np.eye(len(carriers))
    whitened = np.linalg.solve(covariance, frame.T)
    np.testing.assert_allclose(atoms @ gains[points], frame.T - whitened, atol=1e-4)
    assert found.left == pytest.approx(np.vdot(frame.T, whitened).real, rel=1e-4)
    assert found.log_det == pytest.approx(37 * np.linalg.slogdet(covariance)[1], rel=1e-5)


@pytest.mark.parametrize("carriers", [np.arange(1000), np.r_[0:500, 540:1000]], ids=["even", "with a hole"])
def test_atoms_filtered_once_for_like_segments_are_those_filtered_in_each(rng, carriers):
    grid = Grid.of(Layout.of(Geometry(carriers * SPACING_HZ), True, True, None))
    work, delays, listed = make_workspace(grid, checked_options()), np.array([3.3, 410.7]), np.arange(4)
    call(segments.lay_grid, 0.0, 400 * work.prior.cell, work.segments)
    n_points, n_segments = (work.segments.grid[0][name] for name in ("n_points", "n_segments"))
    work.wiener.sizes[:], work.wiener.points[:], work.wiener.chances[:] = n_points, range(len(work.wiener.points)), 1
    work.wiener.amplitudes[:] = rng.uniform(1, 5, len(work.wiener.amplitudes))
    atoms = np.exp(-2j * np.pi * np.outer(delays, grid.line.positions))
    rows = np.stack([atoms, -2j * np.pi * grid.line.positions * atoms], axis=1).reshape(4, -1)
    work.prominent.atoms[:4, :, : len(carriers)] = np.stack([rows.real, rows.imag], axis=1)
    work.prominent.paths.position[:2, -1], in_each = delays, np.zeros_like(work.prominent.atoms)
    call(wiener.remove_scattering, work.prominent.atoms, listed, 0, n_segments, work.segments, work.wiener, in_each)
    call(prominent._filter_atoms, 2, work.segments, work.wiener, work.prominent)
    assert n_segments > 4
    assert abs(in_each).max() > 0.1
    np.testing.assert_allclose(work.prominent.filtered, in_each, atol=1e-4)
