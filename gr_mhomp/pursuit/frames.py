"""A frame's way through the stages."""

from gr_mhomp.method.outcome import DIFFUSE, LARGEST_ENERGY, NO_PATHS, NON_FINITE, OK
from gr_mhomp.pursuit.faults.findings import pass_through_chains, pass_through_radio, report_faults
from gr_mhomp.pursuit.faults.review import open_review
from gr_mhomp.pursuit.faults.screening import measure_energy, screen_sensors
from gr_mhomp.pursuit.faults.sensors import correct, forget_faults, update_weights
from gr_mhomp.pursuit.motion.modes import pair_from_modes, pair_to_modes, taps_from_modes
from gr_mhomp.pursuit.passes import fit_channel
from gr_mhomp.pursuit.sifting import sift_paths, write_paths
from gr_mhomp.pursuit.steps import frame_in_use
from gr_mhomp.pursuit.strays.effects import report_fan, report_strays
from gr_mhomp.pursuit.workspace import Workspace
from gr_mhomp.simd.jit import entry_point, inlined
from gr_mhomp.simd.products import energy as energy_of
from gr_mhomp.support.checks import Array


@entry_point
def pursue_frames(
    work: Workspace,
    first: int,
    frames: Array,
    channels: Array,
    positions: Array,
    variances: Array,
    gains: Array,
    outcomes: Array,
    states: Array,
    responses: Array,
) -> int:
    """Fill the arrays of `Fits`. Frames are (frames, rows, line sensors); gains are those of unit-norm atoms.

    It starts at frame `first`, and stops after one that leaves taps in work.posterior. Returns the next frame.
    """
    sensors, summary, posterior = work.sensors, work.sensors.summary[0], work.posterior
    posterior.count[0] = 0
    for index in range(first, len(frames)):
        frame, channel, outcome = frames[index], channels[index], outcomes[index]
        if pair_to_modes(work.motion, sensors, frame, work.modes):
            frame = work.modes
        forget_faults(sensors)
        work.squint.is_abandoned[0] = False
        open_review(work.review)
        if sensors.is_copied:
            correct(frame, sensors)
        raw_energy = measure_energy(frame_in_use(work, frame), work.screen)
        if not 0 < raw_energy < LARGEST_ENERGY:
            channel.fill(0)
            outcome.status = NO_PATHS if raw_energy == 0 else NON_FINITE
            continue
        if not work.strict and screen_sensors(frame_in_use(work, frame), work.screen, sensors):
            update_weights(sensors)

        fit, verdict = fit_channel(work, frame, channel)
        tap_gains = posterior.gains[: posterior.count[0]]
        outcome.noise_var = verdict.noise_var * fit.energy / summary.noise_scale
        if summary.altered:
            outcome.channel_power = pass_through_radio(sensors, channel)
            pass_through_chains(sensors, tap_gains)
            outcome.faults = report_faults(sensors, states[index], responses[index])
            outcome.faults |= report_strays(
                work.axes, work.strays, sensors, work.prior.clear_lead, responses[index, states.shape[1] :]
            )
        elif len(tap_gains) or verdict.is_diffuse:
            outcome.channel_power = energy_of(channel) / frame.size
        elif fit.n_paths:
            outcome.channel_power = max(1 - fit.noise.residual, 0.0) * fit.energy / frame.size
        pair_from_modes(work.motion, channel)
        taps_from_modes(work.motion, True, tap_gains)

        count = sift_paths(work, fit.n_paths, verdict)
        if work.strays.is_possible and not work.strict:
            outcome.faults |= report_fan(work.axes, work.paths, count, sensors, responses[index, states.shape[1] :])
        outcome.n_paths = write_paths(work, count, fit.energy, positions[index], variances[index], gains[index])
        outcome.status = DIFFUSE if verdict.is_diffuse and len(tap_gains) else OK if count else NO_PATHS
        outcome.multiplications = _collect_tallies(work)
        if len(tap_gains):
            return index + 1
    return len(frames)


@inlined
def _collect_tallies(work: Workspace) -> float:
    spent = 0.0
    for tally in (
        work.transform.tally,
        work.scan.tally,
        work.probe.tally,
        work.admission.descent.tally,
        work.segments.tally,
    ):
        spent += tally[0]
        tally[0] = 0
    return spent
