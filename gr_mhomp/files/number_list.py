"""A list of numbers, typed after a flag or kept in a text file."""

import codecs
import re
import unicodedata
from pathlib import Path


def read_numbers(text_or_file: str) -> list[float]:
    """Numbers in one row, parted by commas, semicolons or spaces, or in one column."""
    try:
        return _parse(text_or_file)
    except ValueError:
        if not Path(text_or_file).is_file():
            raise ValueError(f"{text_or_file!r} is neither a list of numbers nor a file") from None
    data = Path(text_or_file).read_bytes()
    marks = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
    encoding = next((name for mark, name in marks.items() if data.startswith(mark)), "utf-8-sig")
    try:
        return _parse(data.decode(encoding, errors="replace"))
    except ValueError as error:
        raise ValueError(f"{text_or_file}: {error}") from None


def _parse(text: str) -> list[float]:
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace('"', "")
    lines = [(number, line.partition("#")[0].strip(" \t,;[]\x1a")) for number, line in enumerate(text.splitlines(), 1)]
    rows = [(number, re.split(r"\s*[,;]\s*|\s+", line)) for number, line in lines if line]
    numbers = []
    for number, cells in rows:
        mixed = len(set(re.findall("[,;]", dict(lines)[number]))) > 1
        if mixed or (len(rows) > 1 and len(cells) > 1):
            raise ValueError(
                f"line {number} is {dict(lines)[number][:40]!r}; write one number a line, with a decimal point"
            )
        for cell in cells:
            try:
                numbers.append(float(cell))
            except ValueError:
                raise ValueError(f"line {number}: {cell[:40]!r} is not a number; start a heading with #") from None
    if not numbers:
        raise ValueError("it holds no numbers")
    return numbers
