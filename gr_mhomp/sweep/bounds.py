"""What could be reached with more knowledge than any estimator has."""

import numpy as np

from gr_mhomp.model import separable
from gr_mhomp.model.atoms import atoms
from gr_mhomp.model.geometry import Geometry
from gr_mhomp.model.paths import Paths
from gr_mhomp.support.checks import Array

_RANK_TOLERANCE = 1e-12


def sensor_positions(geometry: Geometry) -> tuple[Array, Array, Array]:
    """Along each axis of a plain frame."""
    return geometry.rx_positions, geometry.tx_positions, geometry.pilot_freqs_hz


def atom_parameters(paths: Paths) -> Array:
    """(3, paths): what multiplies those positions in the phase."""
    return np.array([np.cos(paths.aoa_rad), np.cos(paths.aod_rad), paths.delay_s])


def _axes(geometry: Geometry, paths: Paths) -> list[tuple[Array, Array]]:
    """(centred positions, parameters) for rx, tx and pilots."""
    return [(p - p.mean(), u) for p, u in zip(sensor_positions(geometry), atom_parameters(paths), strict=True)]


def known_paths_channel(geometry: Geometry, paths: Paths, frame: Array) -> Array:
    """Least-squares gains for the true delays and angles."""
    factors = [atoms(*axis) for axis in _axes(geometry, paths)]
    gains = separable.fit_gains(factors, separable.correlate(frame[None].astype(complex), factors))
    return separable.synthesise(factors, gains).reshape(frame.shape)


def cramer_rao(geometry: Geometry, paths: Paths, noise_var: float) -> tuple[float, Array]:
    """The least error energy of an unbiased channel estimate, and the least standard deviations
    of the first path's (cos aoa, cos aod, delay_s); NaN on an axis of one element."""
    axes, count = _axes(geometry, paths), len(paths)
    moving = [index for index, (positions, _) in enumerate(axes) if len(positions) > 1]
    # Columns: the derivative of the channel by each gain's two parts, then by each parameter.
    centres = [positions.mean() for positions in sensor_positions(geometry)]
    gain = paths.gain * np.exp(-2j * np.pi * sum(centre * u for centre, (_, u) in zip(centres, axes, strict=True)))
    weights = np.concatenate([np.ones(count), np.full(count, 1j), np.tile(gain, len(moving))])
    gram = np.outer(weights.conj(), weights)
    for index, (positions, parameters) in enumerate(axes):
        plain = atoms(positions, parameters)
        columns = np.hstack(
            [plain * (-2j * np.pi * positions[:, None] if by == index else 1) for by in (-1, -1, *moving)]
        )
        gram *= columns.conj().T @ columns
    scale = 1 / np.sqrt(np.maximum(np.diag(gram).real, 1e-300))
    strengths, directions = np.linalg.eigh(gram.real * np.outer(scale, scale))
    floor = _RANK_TOLERANCE * strengths[-1]
    variances = noise_var / 2 * scale**2 * (directions**2 @ (1 / np.maximum(strengths, floor)))
    deviations = np.full(3, np.nan)
    deviations[moving] = np.sqrt(variances[2 * count :: count])
    return noise_var / 2 * float(np.sum(strengths > floor)), deviations
