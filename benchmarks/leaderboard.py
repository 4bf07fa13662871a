"""Whole slots of 3GPP urban-micro uplinks, from their pilots: our default against a learnt LMMSE.

The scenario is that of Sionna Bench's MIMO-OFDM leaderboard. The draws are our own, by scripts/draw_3gpp.py.
"""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from common import print_table, seconds
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from gr_mhomp import Estimator, Geometry, atoms
from gr_mhomp.support.checks import Array
from gr_mhomp.sweep.baselines import KroneckerFilter

SHIPPED = Path(__file__).with_name("umi_3kmh.npz")
FREQS_HZ = (np.arange(624) - 312) * 15e3
TIMES_S = np.arange(14) * (1 + 44 / 624) / 15e3
PILOTS = ([2, 11], slice(None), slice(None, None, 4))
"""Which of a slot's symbols, antennas and subcarriers are observed."""
NOISE_VAR_AT_0_DB = 0.1301  # of Eb/N0: 16-QAM at rate 0.6, with overheads, on pilots boosted fourfold
EBN0_DB = (-10, 0, 10)
LISTED_DB = {"LMMSE": (-14.8, -21.7, -29.1), "best entry (RKHS, Delfeld et al. 2025)": (-18.7, -26.6, -33.6)}
FOLDS = 8  # each is scored by an LMMSE that has learnt from the others

SlotEstimator = Callable[[Array], Array]
"""From the pilots to the slot, both (symbols, antennas, subcarriers)."""


def load_slots(file: Path) -> tuple[Geometry, Array]:
    with np.load(file) as draws:
        progress = (TIMES_S / draws["slot_s"])[:, None, None]
        slots = [
            (((1 - progress) * first + progress * last) @ atoms(FREQS_HZ, delay_s).T).astype(np.complex64)
            for (first, last), delay_s in zip(draws["gain"], draws["delay_s"], strict=True)
        ]
        return Geometry(FREQS_HZ[PILOTS[2]], draws["positions"], symbol_times_s=TIMES_S[PILOTS[0]]), np.array(slots)


def noisy_pilots(slots: Array, ebn0_db: float) -> tuple[Array, float]:
    """With the noise's variance."""
    pilots, noise_var = slots[:, PILOTS[0]][..., PILOTS[2]], NOISE_VAR_AT_0_DB * 10 ** (-ebn0_db / 10)
    noise = np.random.default_rng(0).normal(scale=np.sqrt(noise_var / 2), size=(*pilots.shape, 2)) @ [1, 1j]
    return np.ascontiguousarray(pilots + noise, np.complex64), noise_var


def ours(geometry: Geometry) -> SlotEstimator:
    estimator = Estimator(geometry)
    return lambda pilots: estimator.estimate(pilots[:, :, None]).channel_at(FREQS_HZ, TIMES_S)[:, :, 0]


def covariances(slots: Array) -> list[Array]:
    """Over time, over the antennas and over the band, for each sample of the other two."""
    unfolded = (np.moveaxis(slots, axis, 0).reshape(slots.shape[axis], -1) for axis in (1, 2, 3))
    return [(rows @ rows.conj().T).astype(complex) / rows.shape[1] for rows in unfolded]


def lmmse(factors: Sequence[Array], noise_var: float) -> SlotEstimator:
    return KroneckerFilter(factors, PILOTS).at(np.mean(np.diag(factors[0]).real) / noise_var)


def score(geometry: Geometry, slots: Array) -> Array:
    """For each Eb/N0: our NMSE and the LMMSE's in dB, then our time and its, in seconds a slot."""
    folds, default = np.array_split(np.arange(len(slots)), FOLDS), ours(geometry)
    learnt = [covariances(slots[fold]) for fold in folds]
    results = []
    for ebn0_db in EBN0_DB:
        pilots, noise_var = noisy_pilots(slots, ebn0_db)
        errors, times_s = np.zeros(2), np.zeros(2)
        for held_out, fold in enumerate(folds):
            others = zip(*learnt[:held_out], *learnt[held_out + 1 :], strict=True)
            for which, run in enumerate((default, lmmse([np.mean(each, axis=0) for each in others], noise_var))):
                errors[which] += sum(np.linalg.norm(run(pilots[link]) - slots[link]) ** 2 for link in fold)
                times_s[which] += sum(seconds(run, pilots[link]) for link in fold)
        energy = sum(np.linalg.norm(slot) ** 2 for slot in slots)
        results.append([*10 * np.log10(errors / energy), *times_s / len(slots)])
    return np.array(results)


def plot(file: Path, results: Array, n_links: int) -> None:
    figure = Figure(figsize=(7, 4.6), layout="constrained")
    axes = figure.subplots()
    for (name, listed_db), colour in zip(LISTED_DB.items(), ("C3", "C2"), strict=True):
        axes.plot(EBN0_DB, listed_db, "s--", color=colour, fillstyle="none", label=f"leaderboard: {name}")
    axes.plot(EBN0_DB, results[:, 1], "d-", color="C3", label="our draws: learnt LMMSE")
    axes.plot(EBN0_DB, results[:, 0], "o-", color="C0", label="our draws: MHOMP, untrained")
    axes.set(xlabel="Eb/N0 (dB)", ylabel="NMSE of the whole slot (dB)", xticks=EBN0_DB)
    axes.set_title(f"3GPP UMi, 4×4 panel, 3 km/h: {n_links} links of our own, not a submitted entry", fontsize=11)
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(file, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("draws", nargs="?", type=Path, default=SHIPPED)
    parser.add_argument("--plot", type=Path)
    given = parser.parse_args()
    geometry, slots = load_slots(given.draws)
    with threadpool_limits(1):
        results = score(geometry, slots)
    rows = [
        [str(ebn0_db), f"{own_db:.1f}", f"{rival_db:.1f}", f"{rival_db - own_db:.1f}", f"{own_s / rival_s:.1f}"]
        for ebn0_db, (own_db, rival_db, own_s, rival_s) in zip(EBN0_DB, results, strict=True)
    ]
    print_table(["Eb/N0, dB", "MHOMP, NMSE dB", "learnt LMMSE, NMSE dB", "lead, dB", "time over the LMMSE's"], rows)
    if given.plot:
        plot(given.plot, results, len(slots))


if __name__ == "__main__":
    main()
