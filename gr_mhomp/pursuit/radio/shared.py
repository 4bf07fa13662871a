"""The part of the strays that all paths share: the chains' gains and the band's response."""

from gr_mhomp.pursuit.faults.basis import band_evidence, chain_evidence
from gr_mhomp.pursuit.faults.gain_fit import plan_step, take_step
from gr_mhomp.pursuit.faults.normal_equations import build_equations, choose_members
from gr_mhomp.pursuit.faults.sensors import LINE, gain_unknowns, update_weights
from gr_mhomp.pursuit.noise import NoiseLevel, excess_energy, working_variance
from gr_mhomp.pursuit.steps import axes_in_use
from gr_mhomp.pursuit.strays.model import WIDEST
from gr_mhomp.pursuit.workspace import Workspace
from gr_mhomp.simd.jit import kernel

SETTLED = 4.0
"""Of the noise variance: a step that promises less is not worth a new transform."""


@kernel
def choose_sides(work: Workspace, has_ripple: bool, has_all_paths: bool, noise_var: float) -> bool:
    """After the strays' fit: those on which the paths share most of them. Returns whether there are any.

    A stray too wide for any array is an uncalibrated one's, unless a path is still missing.
    """
    axes, sensors, strays, allowed = axes_in_use(work), work.sensors, work.strays, work.gain_fit.allowed
    sloped, n_sensors = 0.0, 1e-9
    for side in range(LINE):
        this, shared = sensors.sides[side], chain_evidence(sensors, work.survey, work.basis, side, noise_var)
        allowed[side] = this.fitted
        if this.axis >= 0:
            family = axes.info[this.axis].side
            explained = strays.explained[family].sum()
            by_chance = max(2 * strays.looks[family, 0], gain_unknowns(this)) + work.prior.clear_lead
            own = explained - shared - by_chance * noise_var
            is_uncalibrated = has_all_paths and strays.variance[family, 0] == WIDEST
            allowed[side] |= shared > 0 and (is_uncalibrated or own <= explained * strays.unshared[family] / 2)
            sloped, n_sensors = sloped + explained - strays.explained[family, 0], n_sensors + this.n_good
    level = noise_var + max(sloped - band_evidence(axes, work.survey, work.basis, noise_var), 0.0) / n_sensors
    allowed[LINE] = sensors.sides[LINE].fitted or has_ripple or band_evidence(axes, work.survey, work.basis, level) > 0
    return bool(allowed[0] | allowed[1] | allowed[2] | allowed[LINE])


@kernel
def step_gains(work: Workspace, count: int, unexplained: float, noise: NoiseLevel, skew: bool) -> float:
    """After a survey. Returns the energy that the step promised, or zero if it was too small to take."""
    axes, sensors, basis, system, fit = axes_in_use(work), work.sensors, work.basis, work.system, work.gain_fit
    noise_var, precision = working_variance(work.test, noise), work.test.precision
    size = choose_members(axes, system, work.paths, count, noise_var)
    build_equations(axes, sensors, basis, work.survey, work.paths, count, size, system)
    excess = excess_energy(work.test, count, NoiseLevel(unexplained - precision, noise_var, noise.is_floor))
    promised = plan_step(axes, sensors, basis, system, noise_var, max(unexplained, 0.0) + precision, excess, skew, fit)
    if not promised > SETTLED * noise_var:
        return 0.0
    take_step(axes, basis, system, fit, sensors, work.paths, count, size)
    update_weights(sensors)
    return promised
