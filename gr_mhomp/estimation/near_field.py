"""Paths with curved wavefronts. The pursuit finds the delays with a free gain on each element; waves then fit those."""

import functools
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gr_mhomp.estimation.estimate import Estimate, Estimates
from gr_mhomp.method.options import Options
from gr_mhomp.method.taps import Taps
from gr_mhomp.model.atoms import atoms
from gr_mhomp.model.geometry import RX, TX, Geometry, has_groups
from gr_mhomp.model.paths import PARAMETERS, RANGES
from gr_mhomp.support.blas import single_threaded_blas
from gr_mhomp.support.checks import Array
from gr_mhomp.waves.fit import fit_waves
from gr_mhomp.waves.wavefronts import Wavefronts

_MOST_WAVES = 8  # at one delay


class _Path(NamedTuple):
    gains: Array
    """(n_rx, n_tx), with one entry on a side once its wave is known."""
    noise_var: float
    """Of each of those."""
    wave: Array
    """What they are multiplied by on the elements."""
    fields: dict[str, Any]
    stray_share: float = 0.0
    """Of what the waves leave, which is no noise."""


class NearField:
    def __init__(self, geometry: Geometry, options: Options) -> None:
        if has_groups(geometry) or geometry.n_symbols > 1 or geometry.carrier_hz or options.method != "mhomp":
            raise ValueError("near_field needs method 'mhomp', and a geometry without groups, symbols or carrier_hz")
        if geometry.n_pilots < 2:
            raise ValueError("near_field tells paths apart by their delays, so it needs more than one pilot")
        self._geometry, self._options = geometry, options
        wanted = options.estimate_aoa and geometry.n_rx > 1, options.estimate_aod and geometry.n_tx > 1
        self._sides = [side for side in (RX, TX) if wanted[side]]
        self._fronts = functools.lru_cache(8)(self._make_fronts)
        for side in self._sides:
            self._fronts(side, (True,) * geometry.shape[-3:][side])

    def _make_fronts(self, side: int, is_alive: tuple[bool, ...]) -> Wavefronts:
        positions = self._geometry.tx_positions if side == TX else self._geometry.rx_positions
        return Wavefronts(positions[list(is_alive)], curved=True)

    def with_waves(self, free: Estimates) -> Estimates:
        """From estimates without angles, whose channels, taps and counts it rewrites."""
        with single_threaded_blas():
            listed = [self._paths_of(free, index) for index in range(len(free))]
        names, most = (*PARAMETERS[: free.parameters.shape[1]], *RANGES), max(map(len, listed), default=0)
        values, gains = np.zeros((len(free), len(names), most)), np.zeros((len(free), most), complex)
        for index, paths in enumerate(listed):
            for place, fields in enumerate(paths):
                values[index, :, place], gains[index, place] = [fields.get(n, np.nan) for n in names], fields["gain"]
            free.outcomes["n_paths"][index] = len(paths)
        parameters, ranges = np.split(values, [-len(RANGES)], axis=1)
        return replace(free, parameters=parameters, gains=gains, group_gains=gains[..., None, None], ranges=ranges)

    def _paths_of(self, free: Estimates, index: int) -> list[dict[str, Any]]:
        estimate, geometry = free[index], self._geometry
        if not len(estimate.paths):
            return []
        delay_s, band = estimate.paths.delay_s.copy(), estimate.faults.band_response
        on_pilots = atoms(delay_s, geometry.pilot_freqs_hz) * (band if len(band) else 1)
        inverse = np.linalg.pinv(on_pilots, 1e-5)
        gains = np.moveaxis(estimate.channel.reshape(geometry.shape[-3:]) @ inverse, 2, 0)
        by_delay = [
            self._split(estimate, place, gains[place], np.sum(np.abs(inverse[:, place]) ** 2))
            for place in range(len(gains))
        ]
        if free.taps[index] is None:
            for place, paths in enumerate(by_delay):
                waves = sum(path.gains * path.wave for path in paths)
                gains[place] = waves + max(path.stray_share for path in paths) * (gains[place] - waves)
            free.channels[index] = np.tensordot(gains, on_pilots, (0, 0)).reshape(geometry.shape)
            everywhere, rows = np.tile([-np.inf, np.inf], (len(gains), 1)), gains.reshape(len(gains), -1)
            free.taps[index] = Taps(delay_s, everywhere, np.array(rows, np.complex64, order="C"))
        found = [path.fields | {"gain": _gain_of(path)} for paths in by_delay for path in paths]
        return sorted(found, key=lambda fields: -abs(fields["gain"]))[: self._options.path_limit]

    def _split(self, estimate: Estimate, place: int, gains: Array, noise_gain: float) -> list[_Path]:
        """One delay's gains into paths."""
        fields = {"delay_s": estimate.paths.delay_s[place], "delay_std_s": estimate.paths.delay_std_s[place], "turn": 1}
        noise_var = max(estimate.noise_var * noise_gain, 1e-10 * np.mean(np.abs(gains) ** 2), 1e-300)
        paths = [_Path(gains, noise_var, np.ones((1, 1)), fields)]
        for side in self._sides:
            paths = [each for path in paths for each in self._on_side(side, path)]
        return paths

    def _on_side(self, side: int, path: _Path) -> list[_Path]:
        gains = path.gains.T if side == TX else path.gains
        is_alive, scale = gains.any(axis=1), path.noise_var**0.5
        if is_alive.sum() < 2:
            return [path]
        fronts = self._fronts(side, tuple(is_alive))
        waves = fit_waves(fronts, gains[is_alive] / scale, 1, 1 if self._options.n_paths else _MOST_WAVES)
        heard, fields = np.zeros((len(waves.parameters), len(gains)), complex), fronts.fields(side, *waves[:2])
        heard[:, is_alive] = fronts.atoms(waves.parameters)
        stray_var = waves.stray * float(np.mean(np.abs(gains[is_alive]) ** 2))
        noise_vars = path.noise_var * np.sum(np.abs(np.linalg.pinv(heard)) ** 2, axis=0)
        return [
            _Path(
                np.expand_dims(waves.amplitudes[k] * scale, side),
                noise_vars[k],
                path.wave * np.expand_dims(heard[k], 1 - side),
                path.fields
                | {name: values[k] for name, values in fields.items()}
                | {"turn": path.fields["turn"] * turn},
                max(path.stray_share, stray_var / (stray_var + path.noise_var)),
            )
            for k, turn in enumerate(fronts.at_origin(waves.parameters))
        ]


def _gain_of(path: _Path) -> complex:
    """On a side without angles: the elements' RMS size, and the first one's phase."""
    size = np.sqrt(np.mean(np.abs(path.gains) ** 2))
    return complex(size * np.exp(1j * np.angle(path.gains.flat[0])) * path.fields["turn"])
