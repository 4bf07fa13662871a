"""The scattering's filter and likelihood against the dense covariance."""

import numpy as np
import pytest
from kernels import call
from truth import SPACING_HZ, gaussian

from gr_mhomp import Geometry
from gr_mhomp.method.options import checked_options
from gr_mhomp.model.layout import Layout
from gr_mhomp.pursuit.grid.beams import Grid
from gr_mhomp.pursuit.scattering import segments, wiener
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
