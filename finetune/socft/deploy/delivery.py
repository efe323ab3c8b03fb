"""What `socft export` hands over: the files, and a report on them."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from socft.deploy.c.compilers import (
    BuildError,
    build_example,
    cortex_m4_footprint,
    example_names,
    replay_vectors,
)
from socft.deploy.c.emulator import replay_on_board, step_through
from socft.deploy.c.fmu import to_fmu
from socft.deploy.c.package import BUILD_FILE, Package, file_names, to_c
from socft.deploy.onnx.export import to_step_onnx
from socft.deploy.runtime import Runtime
from socft.errors import ModelError
from socft.store.folder import ONNX, WEIGHTS
from socft.store.model import StoredModel
from socft.support.cache import whole_file

Report = dict[str, Any]
Files = dict[str, bytes]

MOST_CELLS = 1000
TIMED_ROWS, TIMED_STEP_S = 100, 1.0


@dataclass(frozen=True)
class Order:
    format: str
    bits: int
    name: str
    out: Path
    cells: int | None = None

    def check(self, task: str, *, overwrite: bool) -> None:
        """Refuse before any work. The folder may hold other files, such as the rest of the firmware."""
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,47}", self.name):
            raise ModelError(f"--name must be a C name of up to 48 letters, digits and _, not '{self.name}'.")
        if self.cells is not None and (self.format, task) != ("fmu", "soc"):
            raise ModelError("--cells makes an FMU of a pack, from an SOC model. C and ONNX take any number.")
        if self.cells is not None and not 2 <= self.cells <= MOST_CELLS:
            raise ModelError(
                f"--cells counts a pack's cells in series, from 2 to {MOST_CELLS}, not {self.cells}."
            )
        if self.out.exists() and not self.out.is_dir():
            raise ModelError(f"{self.out} is a file. Pass --out with a folder.")
        for name in file_names(self.name, task) if self.format == "c" else [f"{self.name}.{self.format}"]:
            path = self.out / name
            if path.name.lower() == ONNX and (self.out / WEIGHTS).exists():
                raise ModelError(f"{path} is part of a model. Pass another --out or --name.")
            if path.exists() and not overwrite and name != BUILD_FILE:
                raise ModelError(f"{path} already exists. Pass another --out, or --overwrite to replace it.")


def deliver(model: StoredModel, order: Order) -> Report:
    with TemporaryDirectory() as scratch:
        files, report = {"c": _c, "fmu": _fmu, "onnx": _onnx}[order.format](model, order, Path(scratch))
    for name, content in files.items():
        with whole_file(order.out / name) as draft:
            draft.write_bytes(content)
    paths = [str(order.out / name) for name in files]
    return {"format_version": 1, "format": order.format, "bits": order.bits, "files": paths} | report


def _onnx(model: StoredModel, order: Order, scratch: Path) -> tuple[Files, Report]:
    content = to_step_onnx(model.network, model.config, order.bits)
    state_bytes = Runtime(content, model.config).cold_state().nbytes
    return {f"{order.name}.onnx": content}, {"file_bytes": len(content), "state_bytes": state_bytes}


def _fmu(model: StoredModel, order: Order, scratch: Path) -> tuple[Files, Report]:
    package = to_c(model, order.name, order.bits)
    unit = to_fmu(package, model.config, scratch, order.cells)
    report = {"file_bytes": len(unit.content), "state_bytes": package.state_bytes, "binaries": unit.binaries}
    report |= {
        "test_vectors": _replayed(package, scratch) if unit.binaries else None,
        "not_done": unit.not_done,
    }
    return {f"{order.name}.fmu": unit.content}, report


def _c(model: StoredModel, order: Order, scratch: Path) -> tuple[Files, Report]:
    package = to_c(model, order.name, order.bits)
    source, files = package.source, {name: text.encode("ascii") for name, text in package.files.items()}
    report: Report = _built(package, scratch) | {
        "state_bytes": package.state_bytes,
        "table_bytes": source.table_bytes,
        "work_bytes": source.work_bytes,
        "operations_usual": source.usual["operations"],
        "operations_most": (source.usual + source.rare)["operations"],
        "library_calls_most": (source.usual + source.rare)["library calls"],
    }
    if _is_another_build(order.out / BUILD_FILE, order.name):
        del files[BUILD_FILE]
        report["not_done"].append(f"{order.out / BUILD_FILE} is another project's, so it was left as it is.")
    return files, report


def _is_another_build(path: Path, name: str) -> bool:
    if not path.is_file():
        return path.exists()
    text = path.read_bytes()
    return not (text.startswith(b"# Written by socft") and f"project({name} ".encode() in text)


def _built(package: Package, scratch: Path) -> Report:
    """Every tool is optional. What could not be done is reported, with the reason."""
    report: Report = {"test_vectors": None, "cortex_m4": None, "emulated": None, "not_done": []}

    @contextmanager
    def unless_it_fails(otherwise: str) -> Iterator[None]:
        try:
            yield
        except BuildError as error:
            report["not_done"].append(f"{otherwise}: {error}.")

    with unless_it_fails("The test vectors were not run"):
        report["test_vectors"] = _replayed(package, scratch)
    with unless_it_fails("The code was not sized for a Cortex-M4"):
        report["cortex_m4"] = asdict(cortex_m4_footprint(package, scratch))
    if report["cortex_m4"]:
        with unless_it_fails("The code was not run on an emulated Cortex-M4"):
            report["emulated"] = _emulated(package, scratch)
    return report


def _replayed(package: Package, scratch: Path) -> str:
    agreed = [
        replay_vectors(build_example(package, scratch, which=which)) for which in example_names(package)
    ]
    return agreed[0]


def _emulated(package: Package, scratch: Path) -> Report:
    """The vectors are far apart in time, so the usual step is that of some more samples, a second apart."""
    agreed = [replay_on_board(package, scratch, which) for which in example_names(package)]
    vectors = package.facts["samples"]
    steady = np.tile([TIMED_STEP_S, *vectors[-1, 1:]], (TIMED_ROWS, 1))
    counts = step_through(
        package, scratch, list(np.vstack([vectors, steady]).T), 1.0, on_board=True
    ).instructions
    return {
        "test_vectors": agreed[0],
        "instructions_usual": int(np.median(counts[-TIMED_ROWS:])),
        "instructions_worst": int(counts.max()),
    }
