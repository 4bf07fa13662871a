"""The Python side of the default method."""

from concurrent.futures import Executor

import numpy as np

from gr_mhomp.method.fit import Fits
from gr_mhomp.method.options import Options
from gr_mhomp.method.report import Units
from gr_mhomp.method.taps import Taps
from gr_mhomp.model.geometry import SYMBOLS
from gr_mhomp.model.layout import Layout
from gr_mhomp.pursuit.frames import pursue_frames
from gr_mhomp.pursuit.grid.beams import Grid
from gr_mhomp.pursuit.scattering.posterior import Posterior
from gr_mhomp.pursuit.workspace import Workspace, make_workspace
from gr_mhomp.simd.team import help_team
from gr_mhomp.support.blas import single_threaded_blas
from gr_mhomp.support.checks import Array


class DefaultMethod:
    def __init__(self, layout: Layout, options: Options) -> None:
        self.layout = layout.for_pursuit()
        grid = Grid.of(self.layout)
        self._recipe = grid, options
        with single_threaded_blas():
            self._first_workspace = make_workspace(*self._recipe)
        self._idle_workspaces = [self._first_workspace]
        help_team(self._first_workspace.team, 0)  # compiles it; the team is closed
        self.capacity = len(self._first_workspace.paths.gain)
        scales = [(level.axis, level.spacing, level.centre) for level in grid.levels]
        if layout.geometry.n_symbols == 2:  # see `pair_to_doppler`
            (axis,) = layout.side(SYMBOLS).axes
            scales.append((axis, 1 / float(np.ptp(axis.positions)), float(axis.positions.min())))
        self.units = Units.of(self.layout, scales, self.layout.atom_size**-0.5)

    def fit(self, frames: Array, fits: Fits, helpers: Executor | None = None) -> None:
        try:
            workspace = self._idle_workspaces.pop()
        except IndexError:
            with single_threaded_blas():
                workspace = make_workspace(*self._recipe, self._first_workspace)
        if helpers and workspace.team.n_workers > 1:
            with workspace.team.helped_by(helpers):
                self._fit_in(workspace, frames, fits)
        else:
            self._fit_in(workspace, frames, fits)
        self._idle_workspaces.append(workspace)

    def _fit_in(self, workspace: Workspace, frames: Array, fits: Fits) -> None:
        done, (*arrays, taps) = 0, fits
        while True:
            done = pursue_frames(workspace, done, frames, *arrays)
            if workspace.posterior.count[0] and self.layout.geometry.n_pilots > 1:
                taps[done - 1] = self._taps_of(workspace.posterior)
            if done == len(frames):
                return

    def _taps_of(self, posterior: Posterior) -> Taps:
        count, line = posterior.count[0], self._recipe[0].line
        delay_s = posterior.delays[:count] * line.spacing
        gain = posterior.gains[:count].take(self.layout.vector_rows, axis=1)
        gain *= np.exp(2j * np.pi * line.centre * delay_s).astype(np.complex64)[:, None]
        return Taps(delay_s, posterior.bands[:count] / line.spacing + line.centre, gain)
