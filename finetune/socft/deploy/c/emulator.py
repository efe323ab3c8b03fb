"""Runs a C export on QEMU's Cortex-M4 board, and counts its instructions."""

import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from socft.deploy.c.compilers import (
    CORTEX_M4,
    CROSS_COMPILER,
    BuildError,
    cortex_m4_library,
    host_compiler,
    host_library,
    replay_vectors,
    run_tool,
)
from socft.deploy.c.package import Package, filled
from socft.logs.run import Array

EMULATOR, BOARD = "qemu-system-arm", Path(__file__).parent / "templates" / "board"
CROSS_SYMBOLS = "arm-none-eabi-nm"
# The emulator gives each instruction 2**SHIFT ns, and the board's timer counts every 40 ns.
SHIFT, TIMER_NS = 6, 40
OPTIONS = (
    *("-machine", "mps2-an386", "-display", "none", "-serial", "none", "-monitor", "none", "-nic", "none"),
    *("-semihosting-config", "enable=on,target=native", "-icount", f"shift={SHIFT},sleep=off"),
)


class Stepped(NamedTuple):
    instructions: Array  # of each step; zeros on this machine
    answers: Array  # [fields, rows], as `Readings` or `PackReadings` orders them, and then each cell's SOC


def replay_on_board(package: Package, folder: Path, which: str = "example") -> str:
    return replay_vectors(*board_command(package, folder, f"{package.name}_{which}.c"))


def step_through(
    package: Package, folder: Path, samples: Sequence[Array], capacity_Ah: float, *, on_board: bool
) -> Stepped:
    """From a cold start. Voltages of [rows, cells] are a pack's."""
    step_s, level, load, temperature_C = samples
    table = np.column_stack([step_s, load, temperature_C, np.full(len(step_s), capacity_Ah), level])
    table.astype("<f4").tofile(folder / "samples.bin")
    (folder / "timed.c").write_text(filled("board/timed.c", package.facts), encoding="ascii")
    flags = [f"-DCELLS={level.shape[1]}"] if level.ndim > 1 else []
    if on_board:
        run_tool(folder, *board_command(package, folder, "timed.c", "-DON_BOARD", *flags))
    else:
        run_tool(
            folder, host_compiler(), *flags, "timed.c", *host_library(package, folder), "-lm", "-o", "timed"
        )
        run_tool(folder, folder / "timed")
    counts, *answers = np.fromfile(folder / "answers.bin", "<f4").reshape(len(table), -1).T
    return Stepped(np.rint(counts.astype(float) * TIMER_NS / 2**SHIFT).astype(int), np.array(answers))


def pack_bytes(folder: Path) -> int:
    """All the state of the pack that was last stepped through on the board."""
    symbols = (line.split() for line in run_tool(folder, CROSS_SYMBOLS, "-S", "board.elf").splitlines())
    return sum(int(symbol[1], 16) for symbol in symbols if symbol[-1] in ("members", "pack"))


def board_command(package: Package, folder: Path, source: str, *flags: str) -> list[str | Path]:
    """Builds this program against the export, and gives the command that runs it."""
    if not shutil.which(EMULATOR):
        raise BuildError(f"{EMULATOR} is not installed")
    inputs = (source, str(BOARD / "startup.c"), *cortex_m4_library(package, folder), "-lm")
    linking = ("--specs=nano.specs", "--specs=rdimon.specs", "-T", str(BOARD / "link.ld"), "-o", "board.elf")
    run_tool(folder, CROSS_COMPILER, *CORTEX_M4, *flags, *inputs, *linking)
    return [EMULATOR, *OPTIONS, "-kernel", folder / "board.elf"]
