"""The default method: the Python side of `kernels.pursuit`."""

import math

import numpy as np

from gr_mhomp.core.axis import Layout
from gr_mhomp.core.blas import single_threaded_blas
from gr_mhomp.core.checks import Array
from gr_mhomp.core.fit import Fits
from gr_mhomp.core.kernels.pursuit import pursue_frames
from gr_mhomp.core.options import Options
from gr_mhomp.core.plan import make_plan
from gr_mhomp.core.start_level import StartLevel
from gr_mhomp.core.workspace import make_workspace


class CoherentMethod:
    def __init__(self, layout: Layout, options: Options) -> None:
        levels = [StartLevel.of(axis, axis is layout.axes[-1]) for axis in layout.axes]
        with single_threaded_blas():
            self._plan = make_plan(layout, levels, options)
        self.capacity = int(self._plan.settings[0]["capacity"])
        self._idle_workspaces = [make_workspace(self._plan)]
        self._spacing = np.array([level.spacing for level in levels])
        self._centre = np.array([level.centre for level in levels])
        self._low, self._high = np.array([(axis.low, axis.high) for axis in layout.axes]).T
        self._period = np.array([axis.width * axis.wraps for axis in layout.axes])
        self._atom_norm = math.sqrt(layout.atom_size)

        no_frames = np.empty((0, 1, 1), np.complex64)
        self.fit(no_frames, Fits.around(no_frames, layout, self.capacity))  # compiles, or loads the cache

    def fit(self, frames: Array, fits: Fits) -> None:
        try:
            workspace = self._idle_workspaces.pop()
        except IndexError:
            workspace = make_workspace(self._plan)
        pursue_frames(self._plan, workspace, frames, *fits)
        self._idle_workspaces.append(workspace)

    def to_model(self, parameters: Array, gains: Array) -> tuple[Array, Array]:
        parameters = parameters * self._spacing
        parameters -= self._period * np.floor((parameters - self._low) / (self._high - self._low))
        parameters = np.minimum(np.maximum(parameters, self._low), self._high)
        turns = (parameters * self._centre).sum(axis=1)
        return parameters, gains * (np.exp(2j * np.pi * turns) / self._atom_norm)[:, None]
