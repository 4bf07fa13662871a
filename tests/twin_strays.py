"""The twin on an imperfect array: each path strays from a plane wave, and one score decides which are listed."""

import numpy as np
from twin import LEVEL_PRICE, Twin, energy

ORDERS, WIDEST = 3, 0.3


class StrayTwin(Twin):
    def __call__(self, frame):
        """The channel on the pilots, the paths, and ε as (side, order). Paths are added while the score falls."""
        rows = frame.reshape(self.n_rows, -1).astype(complex)
        paths, channel, fits = np.zeros((0, 3)), 0, []
        while len(fits) < 3 or min(fit[0] for fit in fits[-2:]) < min(fit[0] for fit in fits[:-2]):
            paths = self.refine(rows, np.r_[paths, self.peak(rows - channel)])
            score, channel, variances = self.with_strays(rows, paths)
            fits.append((score, channel.reshape(frame.shape), paths, variances))
        return min(fits, key=lambda fit: fit[0])[1:]

    def strays(self, paths, gains):
        """Each δ's frame at unit ε, as columns, and which ε is its own."""
        places = np.interp(self.positions[2], self.positions[2][[0, -1]], [-1, 1])
        shapes = np.linalg.qr(np.vander(places, ORDERS, increasing=True))[0] * np.sqrt(len(places))
        rx, tx, pilots = (self.atoms(axis, paths[:, axis]) for axis in range(3))
        waves = np.einsum("rk,tk,fk,fo,k->rtfok", rx, tx, pilots, shapes, gains)
        by_side = [
            np.einsum(f"rtfok,{'rt'[side]}e->rtfoke", waves, np.eye(len(self.positions[side]))) for side in (0, 1)
        ]
        kinds = [ORDERS * side + np.indices(each.shape[3:])[0].ravel() for side, each in enumerate(by_side)]
        return np.hstack([each.reshape(self.n_samples, -1) for each in by_side]), np.concatenate(kinds)

    def with_strays(self, rows, paths):
        """The score, the posterior mean and the likeliest ε."""
        gains, fitted, worths = self.fit(rows, paths)
        columns, kinds = self.strays(paths, gains)
        left = (rows - fitted).ravel()
        gram, seen = columns.conj().T @ columns, columns.conj().T @ left
        variances, noise_var = np.full(2 * ORDERS, 1e-2), energy(left) / rows.size
        for _ in range(12):
            priors = variances[kinds] / noise_var
            spread = np.linalg.inv(gram + np.diag(1 / priors))
            deltas, known = spread @ seen, 1 - spread.diagonal().real / priors
            misfit = energy(left) - np.vdot(seen, deltas).real
            noise_var = misfit / rows.size
            variances = (np.bincount(kinds, abs(deltas) ** 2) / np.bincount(kinds, known)).clip(1e-8, WIDEST)  # MacKay
        log_det = np.log(priors).sum() - np.linalg.slogdet(spread)[1]
        snrs = np.maximum(worths / noise_var / self.threshold, 1)
        prices = np.sum(self.threshold + self.unknowns * np.log(snrs)) + LEVEL_PRICE * np.sum(
            np.bincount(kinds, known) > 1
        )
        channel = fitted + (columns @ deltas).reshape(rows.shape)
        return rows.size * np.log(misfit) + log_det + prices, channel, variances.reshape(2, ORDERS)
