"""What an array hears of one wave."""

import math

import numpy as np

from gr_mhomp.model.aperture import Aperture
from gr_mhomp.model.arrays import in_space
from gr_mhomp.model.paths import BASIC, DIRECTIONS, RANGES, angles_of
from gr_mhomp.support.checks import Array

_STEPS_A_BEAM, _WIDEST_STEP_RAD = 3, 0.06
_BULGE_STEP = 0.25  # wavelengths at the array's edge
_MOST_GRID_VALUES = 2**24
_TOLD_CURVATURE = 3.0  # deviations


class Wavefronts:
    """A wave's parameters are one or two angles, and if it is curved its bulge at the array's edge and its taper.

    The taper is free since elements' patterns bend a near wave's fall with distance, and may hide it.

    Args:
        in_plane: a flat array looks only within its own plane.
    """

    def __init__(self, positions: Array, in_plane: bool = False, curved: bool = False) -> None:
        aperture, points = Aperture.of(positions, None), in_space(positions)
        self._middle, self._points = points.mean(axis=0), points - points.mean(axis=0)
        self._radius = float(np.linalg.norm(self._points, axis=1).max())
        self._is_line, self._is_along_x = aperture.n_dims == 1, aperture.lies_along_x
        self._n_angles = 1 if self._is_line or (in_plane and aperture.n_dims == 2) else 2
        self._frame, self._is_one_sided = _frame_of(aperture, self._n_angles)
        self._is_curved = curved and len(points) > 2 * (self._n_angles + 1)
        self.n_parameters = self._n_angles + 2 * self._is_curved
        self.grid = self._make_grid()
        self.grid_conjugates = self.atoms(self.grid).conj().astype(np.complex64)

    def atoms(self, parameters: Array) -> Array:
        """(waves, elements), which are 1 at the array's middle."""
        return self._heard_at(self._points, parameters)

    def at_origin(self, parameters: Array) -> Array:
        """The phase that each wave has at position 0."""
        return np.exp(1j * np.angle(self._heard_at(-self._middle[None], parameters)[:, 0]))

    def fields(self, side: int, parameters: Array, covariances: Array) -> dict[str, Array]:
        """Those of `Paths`, as seen from position 0."""
        n_waves, count = parameters.shape
        is_curved = np.zeros(n_waves, bool)
        if self._is_curved:
            is_curved = parameters[:, -2] > _TOLD_CURVATURE * np.sqrt(covariances[:, -2, -2])
        nudges = 1e-6 * np.eye(count + 1, count, -1)[:, None]
        values = self._seen(side, (parameters + nudges).reshape(-1, count), np.tile(is_curved, count + 1))
        names = {BASIC[side]: BASIC[3 + side]} if self._is_along_x or not self._is_line else {}
        names |= {} if self._is_line else dict(zip(DIRECTIONS[side][:2], DIRECTIONS[side][2:], strict=True))
        found = {}
        for name, std_name in (*names.items(), (RANGES[side], RANGES[2 + side])):
            value, *nudged = values[name].reshape(count + 1, n_waves)
            slopes = (nudged - value if name in RANGES else np.angle(np.exp(1j * (nudged - value)))) / 1e-6
            found[name] = value
            found[std_name] = np.sqrt(np.abs(np.einsum("pw,wpq,qw->w", slopes, covariances, slopes)))
            found[std_name] = found[std_name].clip(max=np.inf if name in RANGES else np.pi / 2)
        return found | {name: np.where(is_curved, found[name], np.inf) for name in RANGES[side::2]}

    def _seen(self, side: int, parameters: Array, is_curved: Array) -> dict[str, Array]:
        toward, ranges = self._toward(parameters), np.ones(len(parameters))
        if is_curved.any():
            sources = toward[is_curved] / self._curvature(parameters[is_curved]) + self._middle
            ranges[is_curved] = np.linalg.norm(sources, axis=1)
            toward[is_curved] = sources / ranges[is_curved, None]
        return angles_of(side, toward.T) | {RANGES[side]: ranges}

    def _toward(self, parameters: Array) -> Array:
        around, (first, second, third) = parameters[:, :1], self._frame
        level = np.cos(around) * first + (np.abs(np.sin(around)) if self._is_one_sided else np.sin(around)) * second
        if self._n_angles == 1:
            return level
        up = parameters[:, 1:2]
        toward = np.cos(up) * level + np.sin(up) * third
        return toward - 2 * self._is_one_sided * np.minimum(toward @ second, 0)[:, None] * second

    def _curvature(self, parameters: Array) -> Array:
        """One over the range."""
        return 2 * parameters[:, -2:-1] / self._radius**2

    def _heard_at(self, points: Array, parameters: Array) -> Array:
        nearer = self._toward(parameters) @ points.T
        if not self._is_curved:
            return np.exp(2j * np.pi * nearer)
        curvature = self._curvature(parameters)
        lead = 2 * nearer - curvature * np.sum(points**2, axis=1)
        nearer = lead / (1 + np.sqrt(np.maximum(1 - curvature * lead, 0)))
        return np.exp(nearer * (2j * np.pi + parameters[:, -1:].clip(-2, 2) / self._radius))

    def _make_grid(self) -> Array:
        """Ranges reach in to the array's own length, as far as memory allows."""
        n_steps = math.ceil(math.pi / min(1 / (2 * self._radius * _STEPS_A_BEAM), _WIDEST_STEP_RAD))
        half_turn = (np.arange(n_steps) + 0.5) * math.pi / n_steps
        axes = [half_turn if self._is_one_sided else np.r_[half_turn - math.pi, half_turn]]
        axes += [half_turn - math.pi / 2] * (self._n_angles - 1)
        room = _MOST_GRID_VALUES // (math.prod(map(len, axes)) * len(self._points))
        if not room:
            raise ValueError(
                f"an array of {len(self._points)} elements over {2 * self._radius:.0f} wavelengths is too large"
            )
        if self._is_curved:
            axes += [np.arange(0, self._radius / 4, _BULGE_STEP)[:room], np.zeros(1)]
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def _frame_of(aperture: Aperture, n_angles: int) -> tuple[Array, bool]:
    """The first angle turns from the first axis to the second. Returns also whether that one's sign is unknown."""
    if aperture.n_dims == 3:
        return np.eye(3), False
    if aperture.n_dims == 1:
        across = np.cross((0, 0, 1) if abs(aperture.basis[0, 2]) < 0.9 else (0, 1, 0), aperture.basis[0])
        return np.array([aperture.basis[0], across / np.linalg.norm(across), np.zeros(3)]), True
    first, second = aperture.basis
    return (
        (np.array([first, second, np.zeros(3)]), False)
        if n_angles == 1
        else (np.array([first, aperture.normal, second]), True)
    )
