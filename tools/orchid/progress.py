"""A progress bar on standard error, for work that takes long enough to need one."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PATIENCE_S = 1.0
_LOG_EVERY_S = 10.0


@contextmanager
def progress_bar(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes how much is done. Into a file, it writes a line now and then."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    bar = Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
    )
    task = bar.add_task(label, total=total)
    due_s = time.monotonic() + (_PATIENCE_S if console.is_terminal else _LOG_EVERY_S)

    def report(done: float) -> None:
        nonlocal due_s
        bar.update(task, completed=done)
        if time.monotonic() < due_s:
            return
        if console.is_terminal:
            bar.start()
        else:
            due_s = time.monotonic() + _LOG_EVERY_S
            print(f"{label}: {done:.0f} of {total:.0f}", file=sys.stderr)

    try:
        yield report
    finally:
        if bar.live.is_started:
            bar.stop()
