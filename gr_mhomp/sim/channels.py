"""Where simulated paths come from: the paper's random model, or ray-traced links."""

import functools
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

import numpy as np

from gr_mhomp.files.archive import FilePath, read_archive
from gr_mhomp.model.axis import default_delay_range_s, default_period_s, lattice_step
from gr_mhomp.model.geometry import Geometry, is_plain
from gr_mhomp.model.paths import Paths, channel_of
from gr_mhomp.sim.faults import Radio
from gr_mhomp.sim.roundabout import Roundabout
from gr_mhomp.sim.space import completed
from gr_mhomp.support import checks
from gr_mhomp.support.checks import Array

ETOILE_FILE = Path(__file__).with_name("etoile_paths.npz")
DRIVES_FILE = Path(__file__).with_name("etoile_drives.npz")
_SHIPPED: dict[FilePath, Path] = {"etoile": ETOILE_FILE, "drive": DRIVES_FILE}
_LINKS_VERSION = 1


class ChannelModel(Protocol):
    is_level: bool
    """Whether its angles are those of the horizontal plane."""

    def draw(self, geometry: Geometry, rng: np.random.Generator) -> Paths: ...


@dataclass(frozen=True)
class RandomPaths:
    """Rayleigh gains, delays uniform over one ambiguity period, cosines of the angles uniform."""

    n_paths: int = 3
    is_level = False

    def draw(self, geometry: Geometry, rng: np.random.Generator) -> Paths:
        aoa_rad, aod_rad = np.arccos(rng.uniform(-1, 1, (2, self.n_paths)))
        return Paths(_period_s(geometry) * rng.random(self.n_paths), aoa_rad, aod_rad, gaussian(rng, (self.n_paths,)))


@dataclass(frozen=True)
class RichScattering:
    """Far more rays than any sparse fit holds, with exponential delays of 3% of the ambiguity period."""

    n_rays: int = 300
    is_level = False

    def draw(self, geometry: Geometry, rng: np.random.Generator) -> Paths:
        rays = RandomPaths(self.n_rays).draw(geometry, rng)
        return replace(rays, delay_s=rng.exponential(0.03 * _period_s(geometry), self.n_rays))


@dataclass(frozen=True, eq=False)
class Links:
    """Ray-traced links; link i owns entries starts[i] to ends[i] of the paths."""

    paths: Paths
    starts: Array
    ends: Array
    frame_period_s: float | None = None
    """If the links are the frames of drives, in order."""
    frames_a_drive: int = 1
    is_level = True

    @classmethod
    def load(cls, path: FilePath) -> "Links":
        columns = ("delay_s", "cos_aoa", "cos_aod", "gain")
        arrays = read_archive(
            path, "links", _LINKS_VERSION, ("first_path", *columns), ("frame_period_s", "frames_a_drive")
        )
        delay_s, cos_aoa, cos_aod = (checks.real_vector(f"{key} in {path}", arrays[key]) for key in columns[:3])
        first, gain = arrays["first_path"], arrays["gain"].astype(complex)
        if not gain.shape == delay_s.shape == cos_aoa.shape == cos_aod.shape or not np.isfinite(gain).all():
            raise ValueError(f"{', '.join(columns)} in {path} must be finite and of one length")
        if first.dtype.kind not in "iu" or first.ndim != 1 or len(first) < 2:
            raise ValueError(f"first_path in {path} must list where each link starts, and where the last ends")
        if first[0] < 0 or first[-1] > len(gain) or np.any(first[1:] <= first[:-1]):
            raise ValueError(f"first_path in {path} must rise, from 0 to at most the {len(gain)} paths")
        cosines = np.array([cos_aoa, cos_aod])
        if np.abs(cosines).max() > 1 + 1e-6:
            raise ValueError(f"cos_aoa and cos_aod in {path} must lie from -1 to 1")
        aoa_rad, aod_rad = np.arccos(cosines.clip(-1, 1))
        links = cls(Paths(delay_s, aoa_rad, aod_rad, gain), first[:-1], first[1:])
        if "frame_period_s" not in arrays:
            return links
        period_s = checks.finite_number(f"frame_period_s in {path}", arrays["frame_period_s"].tolist(), above=0)
        length = arrays.get("frames_a_drive", np.array(len(links.starts))).tolist()
        return replace(
            links, frame_period_s=period_s, frames_a_drive=checks.whole_number(f"frames_a_drive in {path}", length, 1)
        )

    def moment(self, first_drive: int, frame: int) -> "Links":
        """That frame alone, of the drives played in a loop."""
        link = (first_drive * self.frames_a_drive + frame) % len(self.starts)
        return self.subset(slice(link, link + 1))

    def subset(self, links: slice) -> "Links":
        return Links(self.paths, self.starts[links], self.ends[links])

    def draw(self, geometry: Geometry, rng: np.random.Generator) -> Paths:
        link = rng.integers(len(self.starts))
        return self.paths[self.starts[link] : self.ends[link]]


def channel_model(model: FilePath, n_paths: int = 3) -> ChannelModel:
    """One of "etoile", "drive", "roundabout", "random" and "rich", or the path of a links file."""
    if model == "roundabout":
        return Roundabout()
    if model == "rich":
        return RichScattering()
    if model == "random":
        return RandomPaths(checks.whole_number("n_paths", n_paths, 1, 10_000))
    if not isinstance(model, str | Path) or not (model in _SHIPPED or Path(model).is_file()):
        raise ValueError(
            f"model must be 'etoile', 'drive', 'roundabout', 'random', 'rich' or a links file that exists, "
            f"got {model!r}"
        )
    return Links.load(_SHIPPED.get(model, model))


@dataclass(frozen=True, eq=False)
class Sample:
    paths: Paths
    """Strongest first, with delays folded into the estimator's default window."""
    channel: Array
    """What the payload passes through, the radio's gains included."""
    noise: Array
    """At the channel's mean power."""
    carried: Array | None = None
    """Whether each pilot is, if some are guards."""
    junk: Array | None = None

    def noisy(self, snr_db: float) -> Array:
        frame = self.channel + self.noise * np.float32(10 ** (-snr_db / 20))
        return frame if self.carried is None or self.junk is None else frame * self.carried + self.junk

    def nmse(self, estimate: Array) -> float:
        """On the pilots that are carried."""
        pilots = slice(None) if self.carried is None else self.carried
        return nmse(estimate[..., pilots], self.channel[..., pilots])


def draw_sample(model: ChannelModel, geometry: Geometry, seed: int, index: int, radio: Radio | None = None) -> Sample:
    """Sample `index` of the sequence `seed`, whichever samples were drawn before it."""
    rng = np.random.default_rng([seed, index])
    paths = _into_window(model.draw(geometry, rng), geometry.pilot_freqs_hz)
    paths = paths if is_plain(geometry) else completed(geometry, paths, model.is_level, rng)
    paths = paths[np.argsort(-np.abs(paths.gain), kind="stable")]
    channel = channel_of(geometry, paths) if radio is None else radio.channel(geometry, paths, rng)
    level = np.float32(np.sqrt(mean_power(channel)))
    noise = gaussian(rng, geometry.shape) * level
    if radio is None:
        return Sample(paths, channel, noise)
    return Sample(
        paths, channel, noise * radio.noise_scale, radio.carried, gaussian(rng, geometry.shape) * (radio.junk * level)
    )


def gaussian(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Circular complex64 noise of unit power."""
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * np.float32(0.5**0.5)


def mean_power(samples: Array) -> float:
    parts = np.ascontiguousarray(samples, np.complex64).view(np.float32).ravel()
    return float(np.einsum("i,i->", parts, parts, dtype=np.float64) / samples.size)


def nmse(estimate: Array, truth: Array) -> float:
    return mean_power(estimate - truth) / mean_power(truth)


def _period_s(geometry: Geometry) -> float:
    return _window(geometry.pilot_freqs_hz.tobytes())[1] if geometry.n_pilots > 1 else 0.0


@functools.lru_cache(16)
def _window(pilot_freqs: bytes) -> tuple[float, float, float | None]:
    """The default one's start and length, and the pilots' step if it is their period. It costs more than a draw."""
    freqs_hz = np.frombuffer(pilot_freqs)
    step_hz, period_s = lattice_step(freqs_hz), default_period_s(freqs_hz)
    return default_delay_range_s(freqs_hz)[0], period_s, step_hz if step_hz and period_s * step_hz > 1 - 1e-9 else None


def _into_window(paths: Paths, pilot_freqs_hz: Array) -> Paths:
    """Where the window is a period of the pilots, a delay is its alias there. Else timing starts at the first path."""
    if len(pilot_freqs_hz) == 1:
        shift_s = paths.delay_s
    else:
        start_s, _, step_hz = _window(pilot_freqs_hz.tobytes())
        shift_s = np.floor((paths.delay_s - start_s) * step_hz) / step_hz if step_hz else paths.delay_s.min()
    gain = paths.gain * np.exp(-2j * np.pi * pilot_freqs_hz[0] * shift_s)
    return replace(paths, delay_s=paths.delay_s - shift_s, gain=gain)
