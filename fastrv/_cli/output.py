"""Tables, JSON, progress bars and files that appear whole or not at all."""

import contextlib
import json
import math
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

_WIDTH_IN_A_FILE = 140


def print_table(
    title: str, headers: Sequence[str], rows: Iterable[Sequence[str]], *notes: str, words: bool = False
) -> None:
    """The first column is aligned left, and with `words` all are."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for k, header in enumerate(headers):
        table.add_column(header, justify="left" if words or not k else "right", overflow="fold")
    for row in rows:
        table.add_row(*row)
    console = Console(markup=False, highlight=False)
    if not console.is_terminal:
        console.width = _WIDTH_IN_A_FILE
    with console.capture() as captured:  # Rich would answer a closed pipe by exiting.
        console.print(title, style="bold")
        console.print(table)
        for note in notes:
            console.print(note, style="dim")
    print(captured.get())


def print_json(report: Any) -> None:
    def plain(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: plain(value) for key, value in item.items()}
        if isinstance(item, list | tuple):
            return list(map(plain, item))
        return None if isinstance(item, float) and not math.isfinite(item) else item  # JSON has no NaN.

    print(json.dumps(plain(report), indent=2))


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once the body has succeeded."""
    path = Path(os.path.realpath(path))
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextlib.contextmanager
def figure_in(path: Path, width: float, height: float) -> Iterator[Any]:
    """A Matplotlib figure, saved afterwards. It needs no display."""
    from matplotlib.figure import Figure

    figure = Figure((width, height), layout="constrained")
    yield figure
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=110)
