"""Sionna's OFDM channels: (batch, receivers, their antennas, transmitters, their antennas, symbols, subcarriers)."""

from dataclasses import replace
from typing import Any

import numpy as np

from gr_mhomp.files.stored import DiskArray, Stored

_AXES = ("frame", "receiver", "rx", "transmitter", "tx", "symbol", "pilot")


def from_sionna(stored: Stored, given: dict[str, Any]) -> tuple[Stored, dict[str, Any], str]:
    """With each link as a frame, transmitter fastest. Returns also the flags and the axes that then apply."""
    array = stored.array
    shape = array.shape[::-1] if stored.reversed_axes else array.shape
    if len(shape) != len(_AXES) or array.dtype.kind != "c":
        raise ValueError(f"--axes sionna is for complex arrays of seven axes, but this is {array.dtype} {shape}")
    batch, n_receivers, n_rx, n_transmitters, n_tx, n_symbols, n_pilots = shape
    n_links = n_receivers * n_transmitters
    by_link = (batch * n_links, n_rx, n_tx, *[n_symbols] * (n_symbols > 1), n_pilots)
    if isinstance(array, DiskArray) and n_links == 1 and not stored.reversed_axes:
        stored = replace(stored, array=replace(array, shape=by_link))
    else:
        values = array.take(0, 0, array.shape[0]) if isinstance(array, DiskArray) else array
        values = (values.T if stored.reversed_axes else values).swapaxes(2, 3).reshape(by_link)
        notes = [f"each of the {n_links} links of a batch entry is a frame, transmitter fastest"] * (n_links > 1)
        stored = replace(stored, array=values, reversed_axes=False, bytes_present=None, notes=stored.notes + notes)
    if "pilot_spacing_hz" in given:  # one subcarrier lies on the carrier
        given = dict(given)
        given["pilot_freqs_hz"] = (np.arange(n_pilots) - n_pilots // 2) * given.pop("pilot_spacing_hz")
    return stored, given, "frame,rx,tx," + "symbol," * (n_symbols > 1) + "pilot"
