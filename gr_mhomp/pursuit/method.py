"""The Python side of the default method."""

from gr_mhomp.method.fit import Fits, units_of
from gr_mhomp.method.options import Options
from gr_mhomp.model.axis import Layout
from gr_mhomp.pursuit.frames import pursue_frames
from gr_mhomp.pursuit.grid.start_level import StartLevel
from gr_mhomp.pursuit.workspace import make_workspace
from gr_mhomp.support.blas import single_threaded_blas
from gr_mhomp.support.checks import Array


class DefaultMethod:
    def __init__(self, layout: Layout, options: Options) -> None:
        levels = [StartLevel.of(axis, axis is layout.axes[-1]) for axis in layout.axes]
        self._recipe = layout, levels, options
        with single_threaded_blas():
            self._first_workspace = make_workspace(*self._recipe)
        self._idle_workspaces = [self._first_workspace]
        self.capacity = len(self._first_workspace.paths.gain)
        conventions = [(level.spacing, level.centre, level.axis.size**-0.5) for level in levels]
        self.units = units_of(layout.axes, conventions)

    def fit(self, frames: Array, fits: Fits) -> None:
        try:
            workspace = self._idle_workspaces.pop()
        except IndexError:
            with single_threaded_blas():
                workspace = make_workspace(*self._recipe, self._first_workspace)
        pursue_frames(workspace, frames, *fits)
        self._idle_workspaces.append(workspace)
