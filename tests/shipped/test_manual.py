"""What the manual tells a reader to type runs, and where it sends them exists."""

import os
import re
import shlex
import sys

import pytest
from programs import CHECKOUT, execute

from gr_mhomp.cli import main

PAGES = {page.name: page for page in (CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md")))}
PRINTED = {
    "README.md": r"\(\) \(4, 4, 64\)",
    "arrays.md": r"\[ 30\. -10\.\] \[1\.  0\.5\]",
    "blocks.md": r"-3[67]\.\d+",
    "cellular.md": r"lte 301 1x2x60",
    "library.md": r"\[100\.\] \[90\.\]",
    "location.md": r"\[40\.\]\n\[10\. 10\.\] ok",
    "motion.md": r"\[-45\. 120\.\] \(2, 1, 1, 64\)",
    "own_ofdm.md": r"\(4, 2, 25\)",
    "ports.md": r"\[70\.\] \(32, 1, 64\)",
    "statistics.md": r"80 ns, K 6\.0 dB",
    "tracking.md": r"\[1 0\] 9",
}


def fenced(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page].read_text(), re.DOTALL)


def commands(page):
    return [shlex.split(line, comments=True) for block in fenced(page, "sh") for line in block.splitlines()]


@pytest.fixture
def clone(tmp_path):
    (tmp_path / "examples").symlink_to(CHECKOUT / "examples")
    return tmp_path


@pytest.mark.parametrize("page", [page for page in PAGES if fenced(page, "python")])
def test_the_programs_run(page):
    (program,) = fenced(page, "python")
    assert re.search(PRINTED[page], execute(sys.executable, "-c", program, cwd=CHECKOUT))


@pytest.mark.parametrize("words", commands("README.md"), ids=lambda words: " ".join(words[:2]))
def test_the_readmes_commands_run(words, clone, monkeypatch):
    program, *arguments = words
    if program in (".", "scripts/test.sh"):  # these have started this very run
        assert (CHECKOUT / words[-1]).is_file()
    elif program == "scripts/demo.sh":
        assert "NMSE after" in execute(CHECKOUT / program, *arguments, cwd=clone)
    elif arguments[0] == "companion":  # it would wait for a person; test_examples.py runs the flowgraph
        monkeypatch.chdir(clone)
        monkeypatch.setattr(os, "execve", lambda _, command, __: sys.exit(command[-1]))
        with pytest.raises(SystemExit, match=f"examples/{arguments[1]}.grc"):
            main(arguments)
    elif arguments[0] == "examples":
        assert "were kept" in execute(CHECKOUT / ".venv/bin" / program, *arguments, cwd=clone)
    else:
        execute(CHECKOUT / ".venv/bin" / program, *arguments, cwd=clone)
        (table,) = clone.glob("*.csv")
        assert table.read_text().count("\n") > 10


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {"", *(re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings)}


def test_links_lead_somewhere_and_every_page_and_picture_has_one():
    reached = {PAGES["README.md"]}
    for page in PAGES.values():
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = (page.parent / file).resolve() if file else page
            assert target.is_file(), f"{page.name} links to {file}"
            assert not anchor or anchor in anchors(target), f"{page.name} links to {file}#{anchor}"
            reached.add(target)
    assert {*PAGES.values(), *CHECKOUT.glob("docs/images/*")} - reached == set()
