"""Which reader a file needs. Anything can be read as raw samples, so first we rule out all that we know."""

import codecs
import zipfile
from pathlib import Path

from gr_mhomp.files import file_meta, readers, sigmf, wifi
from gr_mhomp.files.matlab import read_mat
from gr_mhomp.files.stored import Stored

FORMATS = ("npy", "npz", "mat", "sigmf", "meta", "raw", "intel", "atheros")
_HEAD_BYTES = 2**14

_TO_NUMPY = "save its complex pilots with numpy.save, shaped (frames, rx, tx, pilots)"
_CAPTURE = f"a packet capture; read it with its card's own tool, such as nexcsi for Nexmon, and {_TO_NUMPY}"
_UNPACK = "compressed or an archive; unpack it first"
_REFUSED = {
    (b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\x4d\x3c\xb2\xa1", b"\xa1\xb2\x3c\x4d", b"\n\r\r\n"): _CAPTURE,
    (b"\x1f\x8b\x08", b"\xfd7zXZ\0", b"BZh9", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!", b"PK\x03\x04"): _UNPACK,
    (b"\x89HDF",): f"HDF5; read it with h5py and {_TO_NUMPY}",
    (b"RIFF", b"RF64", b"fLaC"): "a sound or IQ file, and holds no pilots; IQ in WAV goes to `gr-mhomp receive`",
    (b"BLUE",): f"a BLUE file; this command takes pilots, so demodulate it and {_TO_NUMPY}",
    (b"\x80\x04\x95", b"\x80\x05\x95"): f"a Python pickle, which we never load; load it yourself and {_TO_NUMPY}",
    (b"PAR1", b"SQLite f", b"\xd0\xcf\x11\xe0"): f"a table or a database; read it with pandas and {_TO_NUMPY}",
    (b"\x89PNG", b"\xff\xd8\xff\xe0", b"%PDF", b"\x7fELF"): "a picture, a document or a program, and holds no pilots",
}


def read_stored(path: Path, kind: str | None, chosen: str | None, raw_type: str | None, byte_order: str) -> Stored:
    """`chosen` names the array or the recording, where a file has several."""
    if path.stat().st_size == 0 or path.is_dir():
        raise ValueError("it is a folder" if path.is_dir() else "it is empty")
    kind = kind or _recognise(path)
    if kind in ("intel", "atheros"):
        return wifi.read_wifi(path, kind, byte_order)
    if kind == "raw":
        return readers.read_raw(path, raw_type, byte_order)
    if kind in ("npy", "meta"):
        return (readers.read_npy if kind == "npy" else file_meta.read_file_meta)(path)
    return {"npz": readers.read_npz, "mat": read_mat, "sigmf": sigmf.read_sigmf}[kind](path, chosen)


def _recognise(path: Path) -> str:
    if path.name.lower().endswith(sigmf.ENDINGS):
        return "sigmf"
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith((b"\x93NUMPY", b"MATLAB ")):
        return "npy" if head[0] == 0x93 else "mat"
    if (ending := path.suffix.lower()[1:]) in ("npy", "npz", "mat") and not (ending == "mat" and _is_text(head)):
        return ending
    if head.startswith(b"PK") and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if any(name.endswith(".npy") for name in archive.namelist()):
                return "npz"
    if file_meta.is_header(head) and ending == "hdr":
        raise ValueError(f"it holds a File Meta Sink's headers; give the samples, {path.with_suffix('').name}")
    if file_meta.is_header(head) or file_meta.detached_header(path):
        return "meta"
    for card in ("intel", "atheros"):
        if wifi.looks_like(path, card):
            return card
    what = next((text for marks, text in _REFUSED.items() if head.startswith(marks)), False)
    what = (
        what
        or (head[257:262] == b"ustar" and _UNPACK)
        or (_is_text(head) and f"text; parse it, with numpy.loadtxt say, and {_TO_NUMPY}")
    )
    if what:
        raise ValueError(f"it is {what}. If it does hold raw samples, give --format raw")
    return "raw"


def _is_text(head: bytes) -> bool:
    """In any code page, in UTF-16 or in UTF-32: nearly all ASCII, with no control character."""
    for encoding in ("latin-1", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"):
        text = codecs.getincrementaldecoder(encoding)("replace").decode(head).rstrip("\x1a")
        is_plain = all(letter >= " " or letter in "\t\r\n\f\x1b" for letter in text)
        if is_plain and sum(letter <= "~" for letter in text) > 0.8 * len(text) and len(set(text)) > 3:
            return True
    return False
