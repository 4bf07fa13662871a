"""SigMF recordings, archives and collections.

The `sigmf` package pairs the last data in an archive with the last metadata, and cannot read a
dataset that is cut short, so we read the few fields that we need ourselves.
"""

import json
import posixpath
import re
import tarfile
import zipfile
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import numpy as np

from gr_mhomp.files.stored import (
    GEOMETRY_KEYS,
    WEIGHT_KEYS,
    Stored,
    flat_samples,
    interleaved,
    require_known_version,
    spooled_samples,
)

_META, _DATA, _COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
ENDINGS = (_META, _DATA, _COLLECTION, ".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.bz2", ".sigmf.zip")

_DATETIME_JITTER_S = 0.05  # it is often the host's clock, so only a larger jump is a gap

Metadata = dict[str, Any]


def read_sigmf(path: Path, recording: str | None) -> Stored:
    ending = path.suffix.lower()
    if ending == _COLLECTION:
        name = _choose(_streams(path.read_bytes()), recording)
        stored = _read_pair(_beside(path, name + _META))
        stored.files.append(path)
        return stored
    if ending == _META:
        return _read_pair(path)
    if ending != _DATA and zipfile.is_zipfile(path):
        return _read_zip(path, recording)
    if ending != _DATA and tarfile.is_tarfile(path):
        return _read_tar(path, recording)
    if ending != _DATA and path.name.lower().endswith(ENDINGS):
        raise ValueError("it is named as a SigMF archive, but is neither a tar nor a zip file")
    return _read_pair(_beside(path, path.stem + _META))


def recordings_in(path: Path) -> list[str]:
    """Those of a collection in its order, or those of an archive in its collection's or else by their names."""
    if path.suffix.lower() == _COLLECTION:
        return _streams(path.read_bytes())
    if path.suffix.lower() not in (_META, _DATA) and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as zipped:
            return _in_order(zipped.namelist(), zipped.read)
    if path.suffix.lower() not in (_META, _DATA) and tarfile.is_tarfile(path):
        with tarfile.open(path) as archive:
            opened: Any = archive.extractfile
            return _in_order(archive.getnames(), lambda name: opened(name).read())
    return []


def _streams(collection: bytes) -> list[str]:
    streams = _parse(collection).get("collection", {}).get("core:streams", [])
    return [entry["name"] if isinstance(entry, dict) else entry[0] for entry in streams]


def _in_order(members: list[str], read: Callable[[str], bytes]) -> list[str]:
    for name in members:
        if name.lower().endswith(_COLLECTION) and not posixpath.basename(name).startswith("._"):
            return _streams(read(name))
    return sorted(_metadata_members(members), key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), name))


def _beside(path: Path, name: str) -> Path:
    """Whatever the case of its ending."""
    found = _find([entry.name for entry in path.parent.iterdir()], posixpath.basename(name))
    return path.with_name(found)


def _find(names: Collection[str], wanted: str) -> str:
    matches = [wanted] if wanted in names else [name for name in names if name.lower() == wanted.lower()]
    if len(matches) != 1:
        raise ValueError(f"{wanted}, which belongs to it, is missing")
    return matches[0]


def _choose(names: list[str], wanted: str | None) -> str:
    matches = [name for name in names if wanted in (None, name, posixpath.basename(name))]
    if len(matches) != 1:
        listed = ", ".join(names[:20])
        raise ValueError(
            f"choose one of its recordings ({listed}) with --recording" if names else "it holds no recording"
        )
    return matches[0]


def _parse(data: bytes) -> Metadata:
    """Free text in a wrong code page is no reason to refuse the numbers beside it."""
    try:
        parsed = json.loads(data.decode(json.detect_encoding(data), errors="replace").rstrip("\0\x1a \r\n"))
    except json.JSONDecodeError as error:
        raise ValueError(f"the metadata is not valid JSON: {error}") from error
    if not isinstance(parsed, dict) or not {"global", "collection"} & set(parsed):
        raise ValueError("the metadata has no 'global' object, so it is not SigMF")
    return parsed


def _dataset_name(meta_name: str, metadata: Metadata) -> str:
    if metadata["global"].get("core:metadata_only"):
        raise ValueError("it is metadata only, and has no samples")
    named = metadata["global"].get("core:dataset")
    return posixpath.join(posixpath.dirname(meta_name), named) if named else meta_name[: -len(_META)] + _DATA


def _read_pair(meta: Path) -> Stored:
    metadata = _parse(meta.read_bytes())
    data = _beside(meta, _dataset_name(meta.name, metadata))
    return _in_place(data, 0, data.stat().st_size, metadata, [meta, data])


def _metadata_members(names: Collection[str]) -> dict[str, str]:
    """By their recordings' names. macOS adds members whose names start with `._`."""
    return {
        name[: -len(_META)]: name
        for name in names
        if name.lower().endswith(_META) and not posixpath.basename(name).startswith("._")
    }


def _metadata_member(names: Collection[str], recording: str | None) -> str:
    metas = _metadata_members(names)
    return metas[_choose(list(metas), recording)]


def _read_tar(path: Path, recording: str | None) -> Stored:
    with tarfile.open(path) as archive:
        members = {member.name: member for member in archive if member.isfile()}
        opened: Any = archive.extractfile
        meta = _metadata_member(members, recording)
        metadata = _parse(opened(meta).read())
        data = members[_find(members, _dataset_name(meta, metadata))]
        with path.open("rb") as file:
            is_plain = file.read(262)[257:] == b"ustar" and not data.issparse()
        if is_plain:
            return _in_place(path, data.offset_data, data.size, metadata, [path])
        return _described(
            spooled_samples(opened(data), _spans(metadata, data.size), _dtype(metadata), [path]), metadata
        )


def _read_zip(path: Path, recording: str | None) -> Stored:
    with zipfile.ZipFile(path) as archive:
        meta = _metadata_member(archive.namelist(), recording)
        metadata = _parse(archive.read(meta))
        data = archive.getinfo(_find(archive.namelist(), _dataset_name(meta, metadata)))
        with archive.open(data) as source:
            return _described(
                spooled_samples(source, _spans(metadata, data.file_size), _dtype(metadata), [path]), metadata
            )


def _in_place(path: Path, offset: int, n_bytes: int, metadata: Metadata, files: list[Path]) -> Stored:
    spans = [(offset + start, size) for start, size in _spans(metadata, n_bytes)]
    if len(spans) == 1:
        return _described(flat_samples(path, _dtype(metadata), *spans[0], files), metadata)
    with path.open("rb") as source:
        return _described(spooled_samples(source, spans, _dtype(metadata), files), metadata)


def _captures(metadata: Metadata) -> list[tuple[int, Metadata]]:
    """Each with its first sample in the dataset. Indices count from core:offset, unless its writer forgot that."""
    captures, offset = metadata.get("captures", []), metadata["global"].get("core:offset", 0)
    starts = [capture.get("core:sample_start", offset) for capture in captures]
    offset *= min(starts, default=0) >= offset
    return [(start - offset, capture) for start, capture in zip(starts, captures, strict=True)]


def _spans(metadata: Metadata, n_bytes: int) -> list[tuple[int, int]]:
    """The dataset less the header before each capture, and less its trailing bytes."""
    fields = metadata["global"]
    sample_bytes = _dtype(metadata).itemsize * fields.get("core:num_channels", 1)
    end = n_bytes - fields.get("core:trailing_bytes", 0)
    spans, start, skipped = [], 0, 0
    for index, (first, capture) in enumerate(_captures(metadata)):
        if header := capture.get("core:header_bytes", 0):
            stop = min(skipped + first * sample_bytes * bool(index), end)
            spans += [(start, stop - start)] * (stop > start)
            start, skipped = stop + header, skipped + header
    return [*spans, (start, end - start)]


def _dtype(metadata: Metadata) -> np.dtype:
    name = metadata["global"].get("core:datatype")
    found = re.fullmatch(r"([cr])(f32|f64|[iu](?:8|16|32))(?:_(le|be))?", str(name))
    if not found or not (found[3] or found[2].endswith("8")):
        raise ValueError(f"its core:datatype is {name!r}, which is none of SigMF's, such as cf32_le")
    if found[1] == "r":
        raise ValueError(f"it is real-valued ({name}); pilots are complex")
    return interleaved(f"{'>' if found[3] == 'be' else '<'}{found[2][0]}{int(found[2][1:]) // 8}")


def _described(stored: Stored, metadata: Metadata) -> Stored:
    fields = metadata["global"]
    for extension in fields.get("core:extensions", []):
        if isinstance(extension, dict) and extension.get("name") == "mhomp":
            require_known_version(extension["version"].split(".")[0])
    stored.known = {key: fields[f"mhomp:{key}"] for key in GEOMETRY_KEYS if f"mhomp:{key}" in fields}
    stored.known |= {key: np.array(stored.known[key], float) @ (1, 1j) for key in WEIGHT_KEYS if key in stored.known}
    stored.known["channels"], stored.axes = fields.get("core:num_channels", 1), fields.get("mhomp:axes")
    stored.sample_rate_hz = fields.get("core:sample_rate")
    captures = _captures(metadata)
    for first, capture in captures:
        place, (origin, opening) = first * stored.known["channels"], captures[0]
        if time := capture.get("mhomp:rx_time"):
            stored.stamps[place] = int(time[0]), float(time[1])
        elif "core:global_index" in capture:
            stored.stream_indices[place] = (
                capture["core:global_index"] - opening.get("core:global_index", origin) + origin
            )
        elif (late_s := _seconds_between(opening, capture)) and stored.sample_rate_hz:
            passed = round(late_s * stored.sample_rate_hz) + origin
            lost = next(
                (index - at // stored.known["channels"] for at, index in reversed(stored.stream_indices.items())), 0
            )
            if abs(passed - first - lost) > _DATETIME_JITTER_S * stored.sample_rate_hz:
                stored.stream_indices[place] = passed
        if isinstance(tuning_hz := capture.get("core:frequency"), int | float):
            stored.tunings_hz[place] = float(tuning_hz)
    return stored


def _seconds_between(earlier: Metadata, later: Metadata) -> float:
    """Zero if either has no date that can be read."""
    try:
        first, second = (np.datetime64(each["core:datetime"].rstrip("Zz"), "ns") for each in (earlier, later))
    except (KeyError, ValueError, AttributeError):
        return 0.0
    return float(np.nan_to_num((second - first) / np.timedelta64(1, "s")))
