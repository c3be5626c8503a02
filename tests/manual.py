"""Runs the code in the manual."""

import functools
import linecache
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
    names = {"__name__": "__main__"}
    text = program(page)
    linecache.cache[f"<{page}>"] = len(text), None, text.splitlines(True), page  # A model needs its source.
    exec(compile(text, f"<{page}>", "exec"), names)
    return names
