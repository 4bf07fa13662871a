"""Lists of numbers in text files."""

from pathlib import Path

import pytest

from gr_mhomp.files.number_list import read_numbers

pytestmark = pytest.mark.usefixtures("scratch_folder")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", ["-1.5\r\n2e3\r\n\r\n", "# Hz\n−1.5, 2000", '"-1.5";"2000"', "[-1.5 2000]"])
def test_number_lists(text, encoding):
    Path("list.txt").write_bytes(text.encode(encoding))
    assert read_numbers("list.txt") == [-1.5, 2000]


@pytest.mark.parametrize("text", ["1,5\n2,5", "1,5;2,5", "Hz\n1", "", '"1,500","2,500"', ",1", "1\n#N/A\n3"])
def test_an_ambiguous_number_list_is_refused(text):
    Path("list.txt").write_text(text)
    with pytest.raises(ValueError, match=r"list\.txt"):
        read_numbers("list.txt")
