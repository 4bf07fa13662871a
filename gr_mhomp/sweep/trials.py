"""Run one method on a range of samples."""

import functools
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from gr_mhomp.estimation.estimator import Estimator
from gr_mhomp.model.axis import lattice_step, resolution
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.model.paths import Paths
from gr_mhomp.sim.channels import Sample, mean_power
from gr_mhomp.support.blas import single_threaded_blas
from gr_mhomp.support.checks import Array
from gr_mhomp.sweep.baselines import Lmmse, Truncation, Wiener
from gr_mhomp.sweep.bounds import atom_parameters, cramer_rao, known_paths_channel, sensor_positions
from gr_mhomp.sweep.spec import Point, Scenario

_SAME_PATH_CELLS = 0.5
_AUDIBLE = 100.0  # noise variances in a path's whole energy; a weaker one is not counted as missed

MEASURES = ("nmse", "cos_aoa", "cos_aod", "delay_s", "n_paths", "multiplications", "seconds", "missed", "false")
"""One trial's row. The three errors are the strongest path's; NaN stands for what does not apply."""

Trial = Callable[[int, Sample, Array, float], dict[str, float]]
"""From a sample's index, the sample, its noisy frame and the noise variance, to some `MEASURES`."""


def run_trials(scenario: Scenario, point: Point, indices: range) -> list[list[float]]:
    rows = []
    with single_threaded_blas():
        trial = make_trial(scenario, point.method, point.options)
        for index in indices:
            sample, snr_db = scenario.sample(index), point.snr_db + scenario.snr_offset_db(index)
            measured = trial(index, sample, sample.noisy(snr_db), mean_power(sample.channel) * 10 ** (-snr_db / 10))
            rows.append([float(measured.get(name, np.nan)) for name in MEASURES])
    return rows


@functools.lru_cache(maxsize=1)  # tasks come method by method, and a dictionary may fill half the memory
def make_trial(scenario: Scenario, method: str, options: tuple[tuple[str, Any], ...]) -> Trial:
    geometry = scenario.geometry
    if method == "ls":
        return _denoiser(lambda index, sample, frame, noise_var: frame)
    if method == "truncation":
        truncate = Truncation(geometry)
        return _denoiser(lambda index, sample, frame, noise_var: truncate(frame, noise_var))
    if method == "lmmse":
        filters = [Lmmse(geometry, scenario.fold(1 - parity), scenario.seed + 2**32) for parity in (0, 1)]
        return _denoiser(lambda index, sample, frame, noise_var: filters[index % 2](frame, noise_var))
    if method == "wiener":
        wiener = Wiener(geometry.pilot_freqs_hz)
        return _denoiser(lambda index, sample, frame, noise_var: wiener(frame, geometry.pilot_freqs_hz))
    if method == "known_paths":
        return _denoiser(lambda index, sample, frame, noise_var: known_paths_channel(geometry, sample.paths, frame))
    if method == "cramer_rao":
        return functools.partial(_bound, geometry)
    return functools.partial(_pursuit, Estimator(geometry, method=method, **dict(options)))


def _denoiser(denoise: Callable[[int, Sample, Array, float], Array]) -> Trial:
    def trial(index: int, sample: Sample, frame: Array, noise_var: float) -> dict[str, float]:
        start = time.perf_counter()
        channel = denoise(index, sample, frame, noise_var)
        return {"seconds": time.perf_counter() - start, "nmse": sample.nmse(channel)}

    return trial


def _bound(geometry: Geometry, index: int, sample: Sample, frame: Array, noise_var: float) -> dict[str, float]:
    error_energy, deviations = cramer_rao(geometry, sample.paths, noise_var)
    return {
        "nmse": error_energy / frame.size / mean_power(sample.channel),
        **dict(zip(MEASURES[1:4], deviations, strict=True)),
    }


def _pursuit(estimator: Estimator, index: int, sample: Sample, frame: Array, noise_var: float) -> dict[str, float]:
    start = time.perf_counter()
    estimate = estimator.estimate(frame)
    measured = {"seconds": time.perf_counter() - start, "nmse": sample.nmse(estimate.channel)}
    measured |= {"n_paths": len(estimate.paths), "multiplications": estimate.multiplications}
    matched = match_paths(estimator.geometry, sample.paths, estimate.paths)
    audible = np.abs(sample.paths.gain) ** 2 * frame.size > _AUDIBLE * noise_var
    measured |= {
        "missed": len(set(np.flatnonzero(audible)) - set(matched)),
        "false": len(estimate.paths) - len(matched),
    }
    if len(estimate.paths):
        errors, cells = path_errors(estimator.geometry, sample.paths[:1], estimate.paths)
        measured |= zip(MEASURES[1:4], errors[:, 0, cells[0].argmin()], strict=True)
    return measured


def match_paths(geometry: Geometry, truth: Paths, found: Paths) -> dict[int, int]:
    """For each true path that was found, which one it is."""
    cells = path_errors(geometry, truth, found)[1]
    pairs = zip(*linear_sum_assignment(np.minimum(cells, _SAME_PATH_CELLS)), strict=True)
    return {true: got for true, got in pairs if cells[true, got] < _SAME_PATH_CELLS}


def path_errors(geometry: Geometry, truth: Paths, found: Paths) -> tuple[Array, Array]:
    """Errors (3, true, found) in cos aoa, cos aod and delay_s, modulo what the geometry cannot tell
    apart, and distances (true, found) in resolution cells."""
    true, got = atom_parameters(truth), atom_parameters(found)
    errors, cells = got[:, None] - true[:, :, None], np.ones((3, 1, 1))
    for axis, sensors in enumerate(sensor_positions(geometry)):
        if len(sensors) == 1:
            errors[axis] = np.nan
            continue
        cells[axis] = resolution(sensors)
        if step := lattice_step(sensors):
            errors[axis] -= np.rint(errors[axis] * step) / step
    return errors, np.sqrt(np.nansum((errors / cells) ** 2, axis=0))
