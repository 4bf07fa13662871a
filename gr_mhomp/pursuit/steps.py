"""Short sequences of stages that the loops share."""

import math

from gr_mhomp.pursuit.faults.basis import span_band
from gr_mhomp.pursuit.faults.gain_fit import forget_gains
from gr_mhomp.pursuit.faults.sensors import LINE, correct, fill_row_weights, samples_in_use, update_weights
from gr_mhomp.pursuit.faults.survey import take_survey
from gr_mhomp.pursuit.grid.axes import Axes, weighted_energy
from gr_mhomp.pursuit.grid.footprints import write_footprints
from gr_mhomp.pursuit.grid.scan import scan_residual
from gr_mhomp.pursuit.grid.transform import transform_frame
from gr_mhomp.pursuit.grid.weighting import weight_line, weight_side
from gr_mhomp.pursuit.noise import NoiseLevel, count_looks, noise_level
from gr_mhomp.pursuit.squint import add_squint_terms
from gr_mhomp.pursuit.strays.effects import add_strays
from gr_mhomp.pursuit.strays.model import forget_strays
from gr_mhomp.pursuit.synthesis import synthesise
from gr_mhomp.pursuit.workspace import Workspace
from gr_mhomp.simd.jit import expanded, inlined, kernel
from gr_mhomp.support.checks import Array

_NEGLIGIBLE = 0.02  # of the noise variance: a footprint this weak moves no peak, and skipping it saves time


@inlined
def axes_in_use(work: Workspace) -> Axes:
    return work.weighting.axes if work.sensors.summary[0].altered else work.axes


@expanded
def frame_in_use(work: Workspace, frame: Array) -> Array:
    return work.sensors.corrected if work.sensors.summary[0].altered else frame


@inlined
def given_noise(work: Workspace, energy: float) -> float:
    return work.test.given_var * work.sensors.summary[0].noise_scale / energy


@kernel
def forget_radio(work: Workspace) -> None:
    """Its gains and its strays; the sensors' states stay."""
    summary = work.sensors.summary[0]
    if summary.altered or work.gain_fit.price[0]:
        forget_gains(work.gain_fit, work.sensors)
        summary.strays_out = False
        update_weights(work.sensors)
    forget_strays(work.strays)


@inlined
def radio_price(work: Workspace) -> float:
    """Zero for an ideal one."""
    return float(work.gain_fit.price[1] + work.strays.totals[0].price)


@kernel
def load_frame(work: Workspace, frame: Array, count: int, energy: float) -> float:
    """Correct, weight and transform it, by what is known of the sensors; return the energy that scales it.

    The first `count` paths, of a frame of that `energy`, have their squint taken out, and so are settled strays.
    """
    if count and work.sensors.summary[0].loaded:
        return energy
    work.sensors.summary[0].loaded = not work.squint.is_on
    sensors, axes, scale, energy = work.sensors, axes_in_use(work), math.sqrt(energy), work.screen.energy[0]
    if sensors.summary[0].altered:
        if not sensors.summary[0].corrected:
            correct(frame, sensors)
        if add_squint_terms(work.squint, axes, work.paths, count, -scale, work.synthesis, sensors.corrected):
            sensors.summary[0].corrected = False
        weight_line(work.axes, sensors.weight[LINE], work.transform, work.weighting)
        axes.holds_directions[0] = True
        for side in range(LINE):
            this = sensors.sides[side]
            if this.axis >= 0:
                weight_side(work.axes, axes.info[this.axis].side, sensors.weight[side], sensors.own_groups[side], axes)
            if this.fitted and this.n_dims > 1:  # the paths have taken the chains' slope, which may point outward
                axes.holds_directions[0] = False
        fill_row_weights(sensors, axes)
        if sensors.summary[0].strays_out:
            add_strays(axes, work.strays, -1.0, sensors.corrected)
            sensors.summary[0].corrected = False
        energy = max(weighted_energy(axes, axes.row_weights, sensors.corrected), 1e-100)
    work.test.samples[0] = samples_in_use(sensors)
    work.test.samples[1] = work.gain_fit.price[0] + work.strays.totals[0].unknowns * sensors.summary[0].strays_out
    count_looks(work.test, sensors.summary[0].looks_share)
    work.footprints.position.fill(math.nan)
    span_band(axes, sensors, work.basis)
    transform_frame(axes, frame_in_use(work, frame), 1 / math.sqrt(energy), work.transform, work.spectra)
    return energy


@kernel
def scan_without(work: Workspace, count: int, unexplained: float, energy: float) -> NoiseLevel:
    """Scan what the first `count` paths leave, which is about `unexplained`."""
    for path in range(count):
        write_footprints(axes_in_use(work), work.paths, work.footprints, path)
    negligible = _NEGLIGIBLE * (unexplained - work.test.precision) / work.test.samples[0]
    scan_residual(
        work.spectra, work.paths, work.footprints, work.scan, count, work.sensors.summary[0].live_snapshots, negligible
    )
    return noise_level(work.test, work.scan.profile[0, 0], unexplained, count, given_noise(work, energy))


@inlined
def survey_channel(work: Workspace, frame: Array, energy: float, channel: Array) -> None:
    take_survey(axes_in_use(work), work.sensors, frame_in_use(work, frame), channel, 1 / math.sqrt(energy), work.survey)


@kernel
def survey_paths(work: Workspace, frame: Array, energy: float, count: int, channel: Array) -> None:
    """Leaves their channel in `channel`."""
    synthesise(axes_in_use(work), work.paths, count, math.sqrt(energy), work.synthesis, channel)
    survey_channel(work, frame, energy, channel)
