"""Wi-Fi CSI logs, through csiread."""

import struct
from collections import Counter
from pathlib import Path

import numpy as np

from gr_mhomp.files.stored import Stored
from gr_mhomp.support.extras import extra

_SUBCARRIER_SPACING_HZ = 312_500.0
_INTEL_40_MHZ = 0x800  # in the rate word


def read_wifi(path: Path, card: str, byte_order: str) -> Stored:
    """Keeps the packets of the commonest antenna count and bandwidth: a geometry has only one."""
    csiread = extra("csiread", "csi")
    whole, cut_short = _count_records(path, card, byte_order)
    if not whole:
        raise ValueError(f"it holds no whole {card} CSI record")
    if card == "intel":
        log = csiread.Intel(str(path), nrxnum=3, ntxnum=3, if_report=False, bufsize=whole + 1)
        log.seek(str(path), 0, whole)
        kinds = list(zip(log.Nrx, log.Ntx, np.where(log.rate & _INTEL_40_MHZ, 40, 20), strict=True))
        csi = log.get_scaled_csi()
    else:
        log = csiread.Atheros(str(path), nrxnum=3, ntxnum=3, tones=114, if_report=False, bufsize=whole + 1)
        log.seek(str(path), 0, whole, byte_order)
        kinds = list(zip(log.nr * (log.csi_len > 0), log.nc, np.where(log.num_tones > 56, 40, 20), strict=True))
        csi = log.csi
    usable = Counter(kind for kind in kinds if kind[0] and kind[1])
    if not usable:
        raise ValueError(f"none of its {card} records holds CSI")
    n_rx, n_tx, bandwidth_mhz = common = usable.most_common(1)[0][0]
    carriers = csiread.scidx(bandwidth_mhz, bandwidth_mhz // 10 if card == "intel" else 1)
    frames = csi[[kind == common for kind in kinds], : len(carriers), :, :n_tx]
    # The Intel card files a chain under its antenna socket, so those in use need not be the first.
    frames = frames[:, :, np.sort(np.argsort(~frames.any(axis=(0, 1, 3)), kind="stable")[:n_rx])]
    notes = ["the last record is cut short and left out"] * cut_short
    if len(frames) < len(kinds):
        notes.append(
            f"{len(kinds) - len(frames)} packets are left out: they are not {n_rx}x{n_tx} at {bandwidth_mhz} MHz"
        )
    known = {"pilot_freqs_hz": carriers * _SUBCARRIER_SPACING_HZ}
    return Stored(frames, [path], known, axes="frame,pilot,rx,tx", calibrated=False, notes=notes)


def _count_records(path: Path, card: str, byte_order: str) -> tuple[int, bool]:
    """Check the framing first: csiread's C code trusts every length in the file."""
    size, position, count = path.stat().st_size, 0, 0
    order = ">" if card == "intel" or byte_order == "big" else "<"
    with path.open("rb") as file:
        while position + 2 <= size:
            file.seek(position)
            head = file.read(27).ljust(27, b"\0")
            (length,) = struct.unpack_from(f"{order}H", head)
            if position + 2 + length > size:
                break
            if card == "intel":
                is_csi, (n_rx, n_tx) = head[2] == 0xBB, head[11:13]
                sound = (
                    0 < length <= 1024
                    if not is_csi
                    else 0 < n_rx <= 3 and 0 < n_tx <= 3 and length == 33 + 60 * n_rx * n_tx
                )
            else:
                csi_bytes, tones, n_rx, n_tx, payload_bytes = struct.unpack_from(f"{order}H6xBBB4xH", head, 10)
                is_csi, sound = True, length == 25 + csi_bytes + payload_bytes and max(csi_bytes, payload_bytes) <= 4096
                sound &= csi_bytes == 0 or (
                    tones in (56, 114) and max(n_rx, n_tx) <= 3 and 8 * csi_bytes >= 20 * tones * n_rx * n_tx
                )
            if not sound:
                raise ValueError(f"the record at byte {position} is not one of an {card} CSI log")
            position, count = position + 2 + length, count + is_csi
    return count, position < size
