"""The `socft` command. Each command's module imports the heavy libraries inside its function."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Annotated, NoReturn

import typer

import socft
from socft.support.collector import collect_seldom
from socft.support.progress import note
from socft.support.streams import prepare_output
from socft_cards.errors import SocftError

# Each is a module here with a function `command`.
COMMANDS: tuple[str, ...] = (
    "adapt",
    "inspect",
    "predict",
    "health",
    "evaluate",
    "study",
    "simulate",
    "pretrain",
    "export",
    "range",
    "list",
    "pull",
    "push",
    "serve",
    "submit",
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"socft {socft.__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version and exit.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    """The flags that come before a command."""


def application() -> typer.Typer:
    app = typer.Typer(
        help="Adapt pretrained battery state estimators to your own cell.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_options)
    for name in COMMANDS:
        app.command(name)(import_module(f"socft.cli.{name}").command)
    return app


def main() -> None:
    collect_seldom()
    prepare_output(as_json="--json" in sys.argv)
    with _interruptions() as received:
        try:
            application()()
        except BaseException as error:
            # A library that is interrupted, above all while it is imported, may raise anything.
            if received:
                _fail("Interrupted. Nothing was left half-written.", 128 + received[0])
            if message := _explanation(error):
                _fail(f"Error: {message}", 1)
            raise


@contextmanager
def _interruptions() -> Iterator[list[int]]:
    """Gives the signals received. SIGTERM unwinds as Ctrl-C does, to remove drafts and stop workers."""
    received: list[int] = []

    def interrupt(number: int, frame: object) -> None:
        received.append(number)
        _insist_after(1)
        raise KeyboardInterrupt

    heard = [each for each in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(each) != signal.SIG_IGN]
    before = {number: signal.signal(number, interrupt) for number in heard}
    try:
        yield received
    finally:
        if received:
            _insist_after(0)
        for number, handler in before.items():
            # After one interruption the process is ending, and a second would only print a traceback.
            signal.signal(number, signal.SIG_DFL if received else handler)


def _insist_after(seconds: int) -> None:
    """Some libraries swallow an interruption while they are imported. Zero seconds stops insisting."""

    def again(number: int, frame: object) -> None:
        signal.alarm(seconds)
        if sys.exception() is None:  # or else it is unwinding, and must be left to clean up
            raise KeyboardInterrupt

    if sys.platform != "win32":
        signal.signal(signal.SIGALRM, again if seconds else signal.SIG_IGN)
        signal.alarm(seconds)


def _explanation(error: BaseException) -> str | None:
    """None for a fault of socft's own, whose traceback belongs in a bug report."""
    if isinstance(error, SocftError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    if isinstance(error, MemoryError):
        return "There is not enough memory. Pass fewer or shorter logs, or set SOCFT_WORKERS=1."
    return None


def _fail(message: str, status: int) -> NoReturn:
    note(message)
    sys.exit(status)
