"""Progress and notes on stderr: a bar on a terminal, plain lines in a log."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count

from socft_cards.wording import visible

MOST_LINES = 20


def note(text: str) -> None:
    """Names come from users' files, so control characters are shown rather than sent to the terminal."""
    shown = visible(text)
    if "WARNING:" in text and sys.stderr.isatty() and not os.environ.get("NO_COLOR"):
        shown = f"\x1b[33m{shown}\x1b[0m"
    print(shown, file=sys.stderr, flush=True)


@contextmanager
def progress(description: str, total: int) -> Iterator[Callable[[], None]]:
    """Gives a function to call after each of `total` steps."""
    if not sys.stderr.isatty():
        yield _plain_lines(description, total)
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    title = TextColumn("{task.description}", markup=False)
    columns = (title, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=total)
        yield lambda: bar.advance(task)


def _plain_lines(description: str, total: int) -> Callable[[], None]:
    steps = count(1)
    stride = max(1, -(-total // MOST_LINES))

    def advance() -> None:
        done = next(steps)
        if done % stride == 0 or done == total:
            note(f"{description}: {done}/{total}")

    note(f"{description}: 0/{total}")
    return advance
