"""A progress bar on standard error, shown only on a terminal."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from ._backend.process import notice

_SECONDS_BETWEEN_REDRAWS = 0.1


@contextlib.contextmanager
def progress_bar(
    text: str, total: float, show: bool | None = None, long_text: Callable[[], str] | None = None
) -> Iterator[Callable[[float], None]]:
    """Show a progress bar, and yield the function that adds an amount to the work done.

    The bar is redrawn only inside that function, so no background thread disturbs a timing. `long_text`
    returns the text to show once the work has taken more than a second.
    """
    if not (sys.stderr is not None and sys.stderr.isatty() if show is None else show):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    quiet = {"transient": True, "auto_refresh": False, "redirect_stdout": False, "redirect_stderr": False}
    with Progress(console=Console(stderr=True), **quiet) as progress:  # type: ignore[arg-type]
        task = progress.add_task(text, total=total)
        drawn = progress.get_time()
        began = drawn

        def advance(amount: float) -> None:
            nonlocal drawn
            progress.advance(task, amount)
            if progress.get_time() > drawn + _SECONDS_BETWEEN_REDRAWS:
                if long_text and progress.get_time() > began + 1:
                    progress.update(task, description=long_text())
                progress.refresh()
                drawn = progress.get_time()

        notice.open_progress_bars += 1
        try:
            yield advance
        finally:
            notice.open_progress_bars -= 1
