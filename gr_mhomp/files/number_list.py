"""A list of numbers, typed after a flag or kept in a text file."""

import codecs
import re
import unicodedata
from pathlib import Path
from typing import Any

from gr_mhomp.model.arrays import circle, panel
from gr_mhomp.support.checks import Array


def read_numbers(text_or_file: str, points: bool = False) -> list[Any]:
    """Numbers in one row, parted by commas, semicolons or spaces, or in one column.

    With `points`, it may instead be lines of two or three under an optional heading, or a shape such as panel:4x8:0.5.
    """
    if points and text_or_file.startswith(("panel:", "circle:")):
        return _shape(text_or_file).tolist()
    try:
        return _parse(text_or_file, points)
    except ValueError:
        if not Path(text_or_file).is_file():
            raise ValueError(f"{text_or_file!r} is neither a list of numbers nor a file") from None
    data = Path(text_or_file).read_bytes()
    marks = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
    encoding = next((name for mark, name in marks.items() if data.startswith(mark)), "utf-8-sig")
    try:
        return _parse(data.decode(encoding, errors="replace"), points)
    except ValueError as error:
        raise ValueError(f"{text_or_file}: {error}") from None


def _shape(text: str) -> Array:
    size = r"(?::(\d*\.?\d+))?"
    if found := re.fullmatch(rf"panel:(\d+)x(\d+)(?:x(\d+))?{size}", text):
        return panel(int(found[1]), int(found[2]), float(found[4] or 0.5), polarisations=int(found[3] or 1))
    if found := re.fullmatch(rf"circle:(\d+){size}", text):
        return circle(int(found[1]), float(found[2]) if found[2] else None)
    raise ValueError(f"{text!r} is neither panel:ROWSxCOLUMNS[xPOLARISATIONS][:SPACING] nor circle:COUNT[:RADIUS]")


def _parse(text: str, points: bool) -> list[Any]:
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    lines = {
        number: content
        for number, line in enumerate(text.splitlines(), 1)
        if (content := line.lstrip(" \t[").rstrip(" \t,;]\x1a")) and not line.startswith("# ")
    }
    if not lines:
        raise ValueError("it holds no numbers")
    axes = _heading(lines[min(lines)]) if points else ""
    if axes:
        del lines[min(lines)]
    numbers, rows = [], [re.split(r"\s*[,;]\s*|\s+", line) for line in lines.values()]
    if points and not axes and len(rows) > 1 and len(rows[0]) in (2, 3):
        may_be_decimals = all(re.fullmatch(r"[-+]?\d+(,\d+)?", line) for line in lines.values())
        axes = "" if may_be_decimals else "xyz"[: len(rows[0])]
    for (number, line), cells in zip(lines.items(), rows, strict=True):
        comma_in_a_number = any(cell.count('"') == 1 for cell in cells) or ("," in line and ";" in line)
        if comma_in_a_number or ((axes or len(lines) > 1) and len(cells) != max(len(axes), 1)):
            wanted = "one number, or x,y or x,y,z under such a heading," if points else "one number"
            raise ValueError(f"line {number} is {line[:40]!r}; write {wanted} a line, with no comma in a number")
        for cell in cells:
            try:
                numbers.append(float(cell.strip('"')))
            except ValueError:
                raise ValueError(f"line {number}: {cell[:40]!r} is not a number; start a heading with '# '") from None
    if not numbers:
        raise ValueError("it holds no numbers")
    if axes in ("", "x"):
        return numbers
    places = (dict(zip(axes, numbers[first:], strict=False)) for first in range(0, len(numbers), len(axes)))
    return [[place.get(axis, 0.0) for axis in "xyz"] for place in places]


def _heading(line: str) -> str:
    """The axes that it names, in its order. One with any unit but wavelengths is none."""
    bare = re.sub(r"""[ _]*[(\[]?(wavelengths?|λ)[)\]]?|["']""", "", line.lower())
    names = re.split(r"\s*[,;]\s*|\s+", bare)
    return "".join(names) if set(names) <= set("xyz") and len(set(names)) == len(names) else ""
