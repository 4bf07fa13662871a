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
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    lines = {
        number: content
        for number, line in enumerate(text.splitlines(), 1)
        if (content := line.lstrip(" \t[").rstrip(" \t,;]\x1a")) and not line.startswith("# ")
    }
    if not lines:
        raise ValueError("it holds no numbers")
    numbers = []
    for number, line in lines.items():
        cells = re.split(r"\s*[,;]\s*|\s+", line)
        comma_in_a_number = any(cell.count('"') == 1 for cell in cells) or ("," in line and ";" in line)
        if comma_in_a_number or (len(lines) > 1 and len(cells) > 1):
            raise ValueError(f"line {number} is {line[:40]!r}; write one number a line, with no comma in it")
        for cell in cells:
            try:
                numbers.append(float(cell.strip('"')))
            except ValueError:
                raise ValueError(f"line {number}: {cell[:40]!r} is not a number; start a heading with '# '") from None
    return numbers
