"""Part a frame's streams on every carrier, and follow the phase through its payload."""

import numpy as np

from gr_mhomp.support.checks import Array

EQUALISERS = ("lmmse", "zero_forcing")
_LEAST_LOADING = 1e-10  # of the channel's power, so that a singular channel gives large variances and no error
_LEAST_GAIN, _UNHEARD_GAIN = 1e-12, 1e-9  # a stream that no antenna hears comes out zero, which is all error
_MOST_PROBES = 100  # decisions a symbol; their phase adds a hundredth to the noise, and more cost time
_LARGEST_GROUP = 6  # symbols decided on one prediction; more are faster, and follow less phase noise
_RATE_SYMBOLS = 24  # over which the drift is averaged; fewer follow a changing one, and pass on more noise


def equalise(channel: Array, received: Array, noise_var: float, method: str) -> tuple[Array, Array]:
    """Unbiased symbols (symbols, n_tx, carriers) of unit power, and their errors' variance (times, n_tx, carriers).

    `received` is (symbols, n_rx, carriers), and `channel` (times, n_rx, n_tx, carriers): one time, or one a symbol.
    """
    matrices, streams = channel.astype(complex), np.arange(channel.shape[2])
    adjoints = matrices.conj()
    gram = np.einsum("srtc,sruc->tusc", adjoints, matrices)
    least = _LEAST_LOADING * np.mean(gram[streams, streams].real) / channel.shape[1] + 1e-100
    gram[streams, streams] += (loading := max(least, noise_var * (method == "lmmse")))
    inverse = _inverted(gram)
    # The filter's response is the identity less loading · inverse, and its noise follows from that.
    own, squares = inverse[streams, streams].real, np.sum(inverse.real**2 + inverse.imag**2, axis=1)
    gains = np.maximum(1 - loading * own, _LEAST_GAIN)
    variances = (loading**2 * (squares - own**2) + noise_var * (own - loading * squares)).clip(0) / gains**2
    variances[gains < _UNHEARD_GAIN] += 1
    filters = np.einsum("tusc,sruc->strc", inverse / gains[:, None], adjoints, order="C").astype(np.complex64)
    symbols = np.einsum("strc,src->stc", filters, received.astype(np.complex64, copy=False), order="C")
    return symbols, variances.transpose(1, 0, 2)


def _inverted(matrices: Array) -> Array:
    """Of positive ones (n, n, ...), in place. For thousands this small, LAPACK's calls would cost ten times as much."""
    for pivot in range(len(matrices)):
        scale, column = 1 / matrices[pivot, pivot].real, matrices[:, pivot].copy()
        matrices[:, pivot], matrices[pivot, pivot], column[pivot] = 0, 1, 0
        matrices[pivot] *= scale
        matrices -= column[:, None] * matrices[pivot]
    return matrices


def follow_phase(symbols: Array, variances: Array, carriers: Array, points: Array) -> None:
    """Take out, in place, a phase and a slope across the carriers that drift from symbol to symbol.

    The slope is the sample clocks' slip. Both are read from each symbol's distance to the nearest `points`.
    """
    all_terms = np.array([np.ones(len(carriers)), carriers / np.abs(carriers).max()], np.float32)
    probed = slice(None, None, max(variances.size // _MOST_PROBES, 1))
    terms, probes, phases = all_terms[:, probed], symbols[..., probed], np.zeros((len(symbols), 2))
    design, weights = np.tile(terms, len(variances)), 1 / (variances[:, probed].ravel() + 1e-4)
    solver = np.linalg.pinv(design * weights @ design.T * np.mean(np.abs(points) ** 2)) @ (design * weights)
    plane = np.array([points.real, points.imag], np.float32)
    halves, conjugates = np.sum(plane**2, axis=0) / 2, points.conj().astype(np.complex64)
    state, rate, first = np.zeros(2), np.zeros(2), 0
    while first < len(symbols):
        group = probes[first : first + min(max(first, 1), _LARGEST_GROUP)]
        steps = np.arange(1, len(group) + 1)[:, None]
        predicted = state + steps * rate
        values = (group * _turned_back(predicted @ terms)).reshape(len(group), -1)
        nearest = (values.view(np.float32).reshape(-1, 2) @ plane - halves).argmax(axis=1)
        errors = (values * conjugates[nearest].reshape(values.shape)).imag @ solver.T
        phases[first : first + len(group)] = predicted + errors
        first, state = first + len(group), predicted[-1] + errors[-1]
        rate += errors[-1] / min(first, _RATE_SYMBOLS)
    symbols *= _turned_back(phases @ all_terms)


def _turned_back(phases_rad: Array) -> Array:
    """(symbols, 1, carriers). Single-precision sines are several times faster than a complex exponential."""
    phases_rad = phases_rad[:, None].astype(np.float32)
    return np.cos(phases_rad) - np.complex64(1j) * np.sin(phases_rad)
