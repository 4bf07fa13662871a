"""The default method in plain NumPy, for two line arrays on an ideal radio. docs/algorithm.md has the equations.

It is dense and slow. It fits every model on every frame, where the compiled one first forecasts which can win, and it
never cuts a band into segments. Frames are (rx, tx, pilots), a path is (cos aoa, cos aod, delay), and scores are nats.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import least_squares

FALSE_ALARM = 0.01
TEMPERATURE = 2  # of an average over models
LOOKS_A_LEVEL, LEVEL_PRICE = 4, 1.5
TRUSTED_RANGE = 1e-3  # under the profile's peak, for reading paths


def energy(values):
    return np.sum(abs(values) ** 2)


@dataclass
class Model:
    score: float
    paths: np.ndarray
    delays_s: np.ndarray
    gains: np.ndarray
    """(rows, delays): its posterior mean, as a tapped delay line."""


class Twin:
    def __init__(self, geometry, window_s):
        self.positions = geometry.rx_positions, geometry.tx_positions, geometry.pilot_freqs_hz
        self.windows, self.n_rows = ((-1, 1), (-1, 1), window_s), geometry.n_pairs
        self.cells = np.array([(1 - 1 / len(p)) / np.ptp(p) if len(p) > 1 else 2.0 for p in self.positions])
        self.n_samples = self.n_rows * geometry.n_pilots
        self.unknowns = 1 + sum(len(p) > 1 for p in self.positions) / 2  # complex ones, of a path
        level = 10.0  # Rice: noise has about this many peaks that reach a level
        for _ in range(5):
            peaks = [
                np.ptp(w) * np.std(p) * 2 * np.sqrt(np.pi * level)
                for p, w in zip(self.positions, self.windows, strict=True)
            ]
            level = np.log(np.prod(np.maximum(peaks, 1)) / FALSE_ALARM)
        self.threshold = self.n_samples * np.expm1(level / self.n_samples)  # Fisher: the noise is unknown

    def __call__(self, frame, freqs_hz):
        """The channel at those frequencies, and the paths that are listed."""
        rows = frame.reshape(self.n_rows, -1).astype(complex)
        paths = self.pursue(rows)
        models = [self.model(rows, paths), self.model(rows, paths, self.profile(rows - self.fit(rows, paths)[1]))]
        if len(paths):
            profile = self.profile(rows, self.crowd(paths))
            models += [self.model(rows, paths[:0], profile), self.prominent(rows, paths, profile)]
        scores = np.array([model.score for model in models])
        odds = np.exp((scores.min() - scores) / TEMPERATURE) if scores.argmin() else np.eye(len(scores))[0]
        means = [model.gains @ self.atoms(2, model.delays_s, freqs_hz).T for model in models]
        stand_ins = scores[2:].min(initial=np.inf) < scores[:2].min() + np.log(FALSE_ALARM)
        channel = np.tensordot(odds / odds.sum(), means, 1).reshape(*frame.shape[:2], -1)
        return channel, models[3].paths if stand_ins else paths

    # Paths

    def atoms(self, axis, values, positions=None):
        own = self.positions[axis]
        return np.exp(-2j * np.pi * np.outer(own if positions is None else positions, values)) / np.sqrt(len(own))

    def beams(self, paths):
        return (self.atoms(0, paths[:, 0])[:, None] * self.atoms(1, paths[:, 1])).reshape(self.n_rows, -1)

    def fit(self, rows, paths, inverse=None):
        """Least squares, weighted by the rows' inverse covariance: the gains, their rows, and each one's worth."""
        beams, pilots = self.beams(paths), self.atoms(2, paths[:, 2])
        filtered = pilots if inverse is None else inverse @ pilots
        spread = np.linalg.inv((beams.conj().T @ beams) * (filtered.conj().T @ pilots) + 1e-9 * np.eye(len(paths)))
        gains = spread @ np.sum(beams.conj() * (rows @ filtered.conj()), axis=0)
        return gains, beams * gains @ pilots.T, abs(gains) ** 2 / spread.diagonal().real

    def refine(self, rows, paths, inverse=None):
        """Off the grid, all together."""
        whitener = np.eye(rows.shape[1]) if inverse is None else np.linalg.cholesky(inverse).conj()

        def errors(cells):
            left = rows - self.fit(rows, paths + cells.reshape(-1, 3) * self.cells, inverse)[1]
            return np.r_[(left @ whitener).ravel().view(float) / np.sqrt(energy(rows)), 1e-4 * cells]

        moved = (
            paths
            + least_squares(errors, np.zeros(paths.size), method="lm", max_nfev=12 * paths.size).x.reshape(-1, 3)
            * self.cells
        )
        moved[:, 2] = moved[:, 2].clip(*self.windows[2])
        return moved

    def peak(self, rows):
        grids = [np.arange(*window, cell / 4) for window, cell in zip(self.windows, self.cells, strict=True)]
        frame = rows.reshape([len(positions) for positions in self.positions])
        heights = abs(
            np.einsum("rts,ra,tb,sc->abc", frame, *(self.atoms(*a).conj() for a in enumerate(grids)), optimize=True)
        )
        return np.array(
            [[grid[at] for grid, at in zip(grids, np.unravel_index(heights.argmax(), heights.shape), strict=True)]]
        )

    def pursue(self, rows):
        """OMP in white noise. It looks two paths past a failure, since the rest of a crowd passes for noise."""
        lists = [np.zeros((0, 3))]
        best = 0
        while len(lists) - best <= 2 and len(lists) * self.unknowns < self.n_samples / 2 and len(lists) <= 10:
            lists.append(self.refine(rows, np.r_[lists[-1], self.peak(rows - self.fit(rows, lists[-1])[1])]))
            left = [energy(rows - self.fit(rows, paths)[1]) for paths in lists[-2:]]
            if left[0] - left[1] > self.threshold * left[1] / (self.n_samples - len(lists) * self.unknowns):
                best = len(lists) - 1
        return lists[best]

    # Scattering

    def samples_across(self, spread_s):
        """Independent ones in a row: one a cell, or fewer if the band has holes."""
        return np.minimum(np.diff(np.sort(self.positions[2])) * max(spread_s, self.cells[2]), 1).sum() * min(
            spread_s / self.cells[2], 1
        )

    def level_width_s(self, spread_s):
        looks = self.n_rows * self.samples_across(spread_s)
        return max(spread_s * max(LOOKS_A_LEVEL, np.sqrt(looks)) / looks, self.cells[2])

    def profile_price(self, spread_s):
        places = self.samples_across(np.ptp(self.windows[2])) / (self.samples_across(spread_s) + 1)
        return 2 * np.log(max(places / 2, 1)) + LEVEL_PRICE * spread_s / self.level_width_s(spread_s)

    def rise(self, rows):
        """The delays at which the rows stand most clearly above the rest, and by how much that beats its price."""
        nodes_s, best = np.arange(*self.windows[2], self.cells[2] / 2), (-np.inf,)
        powers = np.mean(abs(rows @ self.atoms(2, nodes_s).conj()) ** 2, axis=0)
        for length in 2 ** np.arange(1, int(np.log2(len(nodes_s) - 1)) + 1):
            means = np.convolve(powers / powers.mean(), np.ones(length) / length, "valid")
            spread_s = length * self.cells[2] / 2
            share, ratio = self.samples_across(spread_s) / rows.shape[1], max(means.max(), 1)
            evidence = -rows.size * (
                share * np.log(ratio) + (1 - share) * np.log(max(1 - share * ratio, 0.01) / (1 - share))
            )
            best = max(
                best, (evidence - self.profile_price(spread_s), *nodes_s[means.argmax() + np.array([0, length - 1])])
            )
        return best

    def crowd(self, paths):
        """The delays of the first path that was found, and of those that chain up with it."""
        delays_s, gap_s = np.sort(paths[:, 2]), 4 * max(6 / self.n_rows, 1.5) * self.cells[2]
        return next(
            run[[0, -1]]
            for run in np.split(delays_s, np.flatnonzero(np.diff(delays_s) > gap_s) + 1)
            if paths[0, 2] in run
        )

    def profile(self, rows, guess_s=None):
        """The likeliest: its delays, their powers over the noise, and the chance that it reaches each."""
        low_s, high_s = self.rise(rows)[1:] if guess_s is None else guess_s
        for _ in range(3):
            profile = self.profile_within(rows, low_s - 1.5 * self.cells[2], high_s + 1.5 * self.cells[2])
            lead, first_s, last_s = self.rise(rows @ self.inverse(profile).T)
            if lead < 0:
                break
            low_s, high_s = min(profile[0][0], first_s), max(profile[0][-1], last_s)
        return profile

    def profile_within(self, rows, low_s, high_s):
        delays_s, levels, margin_s = [0], [30.0], 0
        for attempt in range(4):
            margin_s += 0.15 * (high_s - low_s)
            low_s, high_s = np.clip([low_s - margin_s, high_s + margin_s], *self.windows[2])
            count = max(24, int(np.ceil((high_s - low_s) / self.cells[2] / 0.75)))
            step_s, before_s = (high_s - low_s) / count, delays_s
            delays_s, width = low_s + (np.arange(count) + 0.5) * step_s, self.level_width_s(high_s - low_s) / step_s
            levels, kept = np.interp(delays_s, before_s, levels), np.arange(count)
            for backward in (True, False):  # one factorisation scores every place for the far edge
                order = np.arange(kept.max(), -1, -1) if backward else np.arange(kept.min(), count)
                powers = levels[order] * step_s / self.cells[2]
                atoms = self.atoms(2, delays_s[order]) * np.sqrt(powers)
                whitener = solve_triangular(
                    np.linalg.cholesky(atoms.conj().T @ atoms + np.eye(len(order))), np.eye(len(order)), lower=True
                )
                z = whitener @ atoms.conj().T @ rows.T
                left = energy(rows) - np.cumsum(np.sum(abs(z) ** 2, axis=1))
                scores = rows.size * np.log(left) + np.cumsum(
                    LEVEL_PRICE / width - 2 * len(rows) * np.log(whitener.diagonal().real)
                )
                scores[
                    : len(order) - 1
                    if backward and not attempt
                    else min(int(0.3 * self.cells[2] / step_s), len(order) - 1)
                ] = np.inf
                size = scores.argmin() + 1
                kept, whitener = order[:size], whitener[:size, :size]
                pool = np.maximum(width - abs(np.arange(count)[:, None].clip(kept.min(), kept.max()) - kept), 0)
                found = np.mean(abs(whitener.conj().T @ z[:size]) ** 2, axis=1) / (left[size - 1] / rows.size)
                levels = levels[np.arange(count).clip(kept.min(), kept.max())]
                levels = (levels * (pool @ found) / (pool @ (1 - np.sum(abs(whitener) ** 2, axis=0)))).clip(
                    1e-3, 3e6
                )  # MacKay
            low_s, high_s, margin_s = delays_s[kept[0]] - step_s / 2, delays_s[kept[-1]] + step_s / 2, 2 * step_s
        odds = np.exp((scores.min() - scores) / TEMPERATURE)
        chances = np.cumsum(odds[::-1])[::-1] / odds.sum()
        return delays_s[order], powers, chances, size

    def inverse(self, profile, floor=1):
        delays_s, powers, _, size = profile
        atoms = self.atoms(2, delays_s[:size])
        return np.linalg.inv(np.eye(len(atoms)) + atoms * powers[:size] / floor @ atoms.conj().T)

    def weighting(self, profile):
        return self.inverse(profile, 1 + TRUSTED_RANGE * profile[1].max())

    # The score, and the posterior mean

    def model(self, rows, paths, profile=None, weighting=None):
        gains, fitted, worths = self.fit(rows, paths, weighting)
        left, taps, price = rows - fitted, (paths[:, 2], self.beams(paths) * gains), 0
        misfit = energy(left)
        if profile:
            (delays_s, powers, chances, size), inverse = profile, self.inverse(profile)
            atoms = self.atoms(2, delays_s) * np.sqrt(powers)
            whitener = np.linalg.inv(np.linalg.cholesky(atoms.conj().T @ atoms + np.eye(len(powers))))
            scatterers = whitener.conj().T * chances @ whitener @ atoms.conj().T @ left.T
            taps = np.r_[taps[0], delays_s], np.c_[taps[1], scatterers.T * np.sqrt(powers)]
            misfit = np.sum(left.conj() * (left @ inverse.T)).real
            price = (
                self.profile_price(size * (delays_s[-1] - delays_s[0]) / max(len(delays_s) - 1, 1) + 1e-15)
                - len(rows) * np.linalg.slogdet(inverse)[1]
            )
        snrs = worths / (misfit / rows.size)
        price += np.sum(self.threshold + self.unknowns * np.log(np.maximum(snrs / self.threshold, 1)))
        return Model(rows.size * np.log(misfit) + price, paths, *taps)

    def prominent(self, rows, paths, profile):
        """The highest peak, those of the paths that stand out from their neighbours, and scattering for the rest."""
        gains, fitted, worths = self.fit(rows, paths)
        reach = max(6 / self.n_rows, 1.5)
        near = (abs(paths[:, 2, None] - paths[:, 2]) < reach * self.cells[2]) & ~np.eye(len(paths), dtype=bool)
        levels = near @ abs(gains) ** 2 / (2 * reach * self.n_rows) + energy(rows - fitted) / rows.size
        kept, peak = paths[worths > self.threshold * levels], self.peak(rows)
        if not np.any(np.all(abs(kept - peak) < self.cells, axis=1)):
            kept = np.r_[peak, kept]
        for _ in range(2):
            kept = self.refine(rows, kept, self.weighting(profile))
            profile = self.profile(rows - self.fit(rows, kept, self.weighting(profile))[1], self.crowd(paths))
        return self.model(rows, kept, profile, self.weighting(profile))
