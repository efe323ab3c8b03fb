"""Building a C export: for this machine, to run it, and for a Cortex-M4, to size it."""

import io
import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from socft.deploy.c.package import Package
from socft.errors import ModelError
from socft.logs.run import Run

CROSS_COMPILER, CROSS_SIZE = "arm-none-eabi-gcc", "arm-none-eabi-size"
CORTEX_M4 = ("-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16", "-Os", "-std=c99")
PATIENCE_S = 1800


class BuildError(ModelError):
    """A compiler is missing, or it failed."""


@dataclass(frozen=True)
class Footprint:
    flash_bytes: int  # all the code, the weights, and what they need from the C library
    static_bytes: int
    stack_bytes: int  # the deepest chain of calls, without the C library's


def host_compiler() -> str:
    return next(filter(shutil.which, ("gcc", "cc", "clang")), "cc")


def write_files(package: Package, folder: Path) -> None:
    for name, text in package.files.items():
        (folder / name).write_text(text, encoding="ascii")


def compile_library(package: Package, folder: Path, compiler: str, *flags: str) -> list[str]:
    """The estimator's object files. Each compiler makes them once in a folder."""
    write_files(package, folder)
    sources = [f"{package.name}.c", *[f"{package.name}_pack.c"] * package.has_pack]
    objects = [f"{source}.{compiler}.o" for source in sources]
    for source, made in zip(sources, objects, strict=True):
        if not (folder / made).exists():
            run_tool(folder, compiler, *flags, "-c", source, "-o", made)
    return objects


def host_library(package: Package, folder: Path, *flags: str) -> list[str]:
    return compile_library(package, folder, host_compiler(), "-std=c99", "-O2", *flags)


def cortex_m4_library(package: Package, folder: Path) -> list[str]:
    return compile_library(package, folder, CROSS_COMPILER, *CORTEX_M4, "-fcallgraph-info=su")


def example_names(package: Package) -> list[str]:
    return ["example", *["pack_example"] * package.has_pack]


def build_example(package: Package, folder: Path, *flags: str, which: str = "example") -> Path:
    """An example program, built in a scratch folder."""
    objects, source = host_library(package, folder, *flags), f"{package.name}_{which}.c"
    run_tool(folder, host_compiler(), "-std=c99", *flags, source, *objects, "-lm", "-o", which)
    return folder / which


def replay_vectors(*command: str | Path) -> str:
    done = subprocess.run(
        command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=PATIENCE_S
    )
    if done.returncode:
        raise ModelError(
            f"The generated C differs from the model ({done.stdout.strip() or 'it crashed'}), so it was not "
            "written. Please report this, with your compiler's version."
        )
    return done.stdout.strip()


def run_example(example: Path, run: Run) -> np.ndarray:
    """The value and the ends of the interval that an SOC or SOH example gives, as [3, rows]."""
    log = pl.DataFrame([run.time_s, run.voltage_V, run.current_A, run.temperature_C]).write_csv()
    answer = run_tool(example.parent, example, repr(float(run.capacity_Ah)), given=log)
    return np.loadtxt(io.StringIO(answer), delimiter=",", skiprows=1, ndmin=2)[:, 1:].T


def cortex_m4_footprint(package: Package, folder: Path) -> Footprint:
    """The estimator alone, linked with newlib-nano."""
    objects, entry = cortex_m4_library(package, folder), f"-Wl,--entry={package.name}_step"
    linking = ("-nostartfiles", "--specs=nano.specs", entry, *objects, "-lm", "-o", "unit.elf")
    run_tool(folder, CROSS_COMPILER, *CORTEX_M4, *linking)
    text, data, zeroed = map(int, run_tool(folder, CROSS_SIZE, "unit.elf").splitlines()[1].split()[:3])
    graphs = "".join((folder / made).with_suffix(".ci").read_text() for made in objects)
    return Footprint(text + data, data + zeroed, _deepest_stack(graphs))


def _deepest_stack(graphs: str) -> int:
    """From gcc's call graphs, which give each function's frame."""
    frames = dict(re.findall(r'node: \{ title: "([^"]+)" label: "[^"]*?(\d+) bytes', graphs))
    calls = set(re.findall(r'sourcename: "([^"]+)" targetname: "([^"]+)"', graphs))

    def depth(function: str) -> int:
        return int(frames.get(function, 0)) + max((depth(b) for a, b in calls if a == function), default=0)

    return max(map(depth, frames))


def run_tool(folder: Path, *words: str | Path, given: str = "") -> str:
    try:
        done = subprocess.run(
            words,
            cwd=folder,
            input=given,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=PATIENCE_S,
        )
    except FileNotFoundError:
        raise BuildError(f"{words[0]} is not installed") from None
    except subprocess.TimeoutExpired:
        raise BuildError(f"{words[0]} did not finish in {PATIENCE_S} s") from None
    if done.returncode:
        raise BuildError(f"{words[0]} failed: {done.stderr.strip()[:400]}")
    return done.stdout
