"""The default method: the Python side of `kernels.pursuit`."""

from gr_mhomp.core.axis import Layout
from gr_mhomp.core.blas import single_threaded_blas
from gr_mhomp.core.checks import Array
from gr_mhomp.core.fit import Fits, units_of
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
        conventions = [(level.spacing, level.centre, level.axis.size**-0.5) for level in levels]
        self.units = units_of(layout.axes, conventions)

    def fit(self, frames: Array, fits: Fits) -> None:
        try:
            workspace = self._idle_workspaces.pop()
        except IndexError:
            workspace = make_workspace(self._plan)
        pursue_frames(self._plan, workspace, frames, *fits)
        self._idle_workspaces.append(workspace)
