"""Runs the code in the manual."""

import functools
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text("utf-8"), re.MULTILINE | re.DOTALL)


def program(page):
    return "\n".join(blocks(page, "python"))


@functools.cache
def run_page(page):
    """The names that the page's code defines."""
    names = {}
    exec(program(page), names)
    return names
