"""One run of the `socft` command in a fresh folder. Files go in and out as bytes, to reach any machine."""

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from socft_hub.errors import HubError
from socft_hub.server.jobs import watchdog

OUT = "out"
KEPT_OUTPUT_BYTES = 32_000
REPORT_EVERY_S = 0.25

# Is given the command's output so far, and answers whether the run is still wanted.
Observer = Callable[[str], bool]


@dataclass(frozen=True)
class Order:
    arguments: list[str]
    files: dict[str, bytes]
    seconds: float
    memory_GB: float
    command: tuple[str, ...] | None = None


@dataclass(frozen=True)
class Outcome:
    output: str
    error: str | None = None
    files: dict[str, bytes] = field(default_factory=dict)  # what the command wrote in `out`
    printed: str = ""  # on stdout


def execute(order: Order, observer: Observer, scratch: Path | None = None) -> Outcome:
    with tempfile.TemporaryDirectory(dir=scratch, ignore_cleanup_errors=True) as name:
        folder = Path(name)
        for path, content in order.files.items():
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            (folder / path).write_bytes(content)
        status = _run(order, folder, observer)
        output = _output(folder)
        if status != 0:
            return Outcome(output, _failure(status, output, order))
        written = [path for path in sorted((folder / OUT).rglob("*")) if path.is_file()]
        # The result passes through the hub's own memory.
        if sum(path.stat().st_size for path in [*written, folder / "stdout"]) > order.memory_GB * 1e9 / 8:
            return Outcome(output, "Its result is too large for this hub. Send a shorter log.")
        files = {path.relative_to(folder / OUT).as_posix(): path.read_bytes() for path in written}
        return Outcome(output, None, files, (folder / "stdout").read_bytes().decode(errors="replace"))


def _run(order: Order, folder: Path, observer: Observer) -> int:
    limits = [str(order.seconds), str(int(order.memory_GB * 1e9))]
    command = [
        sys.executable,
        "-P",
        watchdog.__file__,
        *limits,
        *(order.command or _socft()),
        *order.arguments,
    ]
    with (
        (folder / "stdout").open("wb") as stdout,
        (folder / "stderr").open("wb") as stderr,
        # Leaving this block closes stdin, which makes the watchdog end the command.
        subprocess.Popen(
            command,
            cwd=folder,
            env=_environment(folder),
            stdin=subprocess.PIPE,
            stdout=stdout,
            stderr=stderr,
            start_new_session=True,
        ) as process,
    ):
        while observer(_output(folder)):
            with suppress(subprocess.TimeoutExpired):
                return process.wait(REPORT_EVERY_S)
    return watchdog.DISMISSED


def _socft() -> tuple[str]:
    """The command that was installed with this package, whatever PATH says."""
    found = shutil.which("socft", path=sysconfig.get_path("scripts")) or shutil.which("socft")
    if not found:
        raise HubError("The `socft` command is not installed where this job was to run.")
    return (found,)


def _environment(folder: Path) -> dict[str, str]:
    """A job gets none of the operator's hub tokens or cached models, and is told to stay offline."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("HF_", "HUGGING"))}
    return kept | {"HF_HOME": str(folder / "cache"), "HF_HUB_OFFLINE": "1", "PYTHONIOENCODING": "utf-8"}


def _output(folder: Path) -> str:
    with (folder / "stderr").open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - KEPT_OUTPUT_BYTES))
        return file.read().decode(errors="replace").replace(f"{folder}{os.sep}", "")


def _failure(status: int, output: str, order: Order) -> str:
    ended_from_outside = {
        watchdog.OUT_OF_TIME: f"It ran past this hub's time limit of {order.seconds / 60:g} minutes.",
        watchdog.OUT_OF_MEMORY: f"It needed more than this hub's memory limit of {order.memory_GB:g} GB.",
        watchdog.DISMISSED: "It was stopped.",
        watchdog.KILLED: "Its process was killed, or crashed.",
    }
    if status in ended_from_outside:
        return ended_from_outside[status]
    _, found, message = f"\n{output}".rpartition("\nError: ")
    return message.strip() if found else f"The socft command ended with status {status}. See its output."
