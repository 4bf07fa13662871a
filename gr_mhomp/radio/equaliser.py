"""Part a frame's streams on every carrier, and follow the phase through its payload."""

import numpy as np

from gr_mhomp.support.checks import Array

EQUALISERS = ("lmmse", "zero_forcing")
_LEAST_LOADING = 1e-10  # of the channel's power, so that a singular channel gives large variances and no error
_LEAST_GAIN = 1e-12
_MOST_PROBES = 100  # decisions a symbol; their phase adds a hundredth to the noise, and more cost time
_LARGEST_GROUP = 6  # symbols decided on one prediction; more are faster, and follow less phase noise
_RATE_SYMBOLS = 24  # over which the drift is averaged; fewer follow a changing one, and pass on more noise


def equalise(channel: Array, received: Array, noise_var: float, method: str) -> tuple[Array, Array]:
    """From (n_rx, n_tx, carriers) and (symbols, n_rx, carriers): unbiased symbols (symbols, n_tx, carriers) of unit
    power, and the variance (n_tx, carriers) of their noise and crosstalk."""
    matrices = channel.transpose(2, 0, 1).astype(complex)
    adjoints, identity = matrices.conj().transpose(0, 2, 1), np.eye(channel.shape[1])
    least = _LEAST_LOADING * np.mean(np.abs(matrices) ** 2) + 1e-100
    filters = np.linalg.solve(adjoints @ matrices + max(least, noise_var * (method == "lmmse")) * identity, adjoints)
    responses = filters @ matrices
    gains = np.maximum(np.einsum("ctt->ct", responses).real, _LEAST_GAIN)[:, :, None]
    filters, responses = filters / gains, responses / gains
    variances = np.sum(np.abs(responses - identity) ** 2, axis=2) + noise_var * np.sum(np.abs(filters) ** 2, axis=2)
    return np.einsum(
        "trc,src->stc",
        np.ascontiguousarray(filters.transpose(1, 2, 0), np.complex64),
        received.astype(np.complex64, copy=False),
        order="C",
    ), variances.T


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
