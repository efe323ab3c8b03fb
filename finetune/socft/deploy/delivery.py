"""What `socft export` hands over: the files, and a report on them."""

import re
from dataclasses import asdict, dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from socft.deploy.c.compilers import BuildError, build_example, cortex_m4_footprint, replay_vectors
from socft.deploy.c.package import FILES, Package, to_c
from socft.deploy.onnx.export import to_step_onnx
from socft.deploy.runtime import Runtime
from socft.errors import ModelError
from socft.store.folder import ONNX, WEIGHTS
from socft.store.model import StoredModel
from socft.support.cache import whole_file

Report = dict[str, Any]


@dataclass(frozen=True)
class Order:
    format: str
    bits: int
    name: str
    out: Path

    def check(self, *, overwrite: bool) -> None:
        """Refuse before any work. The folder may hold other files, such as the rest of the firmware."""
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,47}", self.name):
            raise ModelError(f"--name must be a C name of up to 48 letters, digits and _, not '{self.name}'.")
        if self.out.exists() and not self.out.is_dir():
            raise ModelError(f"{self.out} is a file. Pass --out with a folder.")
        for pattern in FILES if self.format == "c" else ["{}.onnx"]:
            path = self.out / pattern.format(self.name)
            if path.name.lower() == ONNX and (self.out / WEIGHTS).exists():
                raise ModelError(f"{path} is part of a model. Pass another --out or --name.")
            if path.exists() and not overwrite:
                raise ModelError(f"{path} already exists. Pass another --out, or --overwrite to replace it.")


def deliver(model: StoredModel, order: Order) -> Report:
    files, report = (_c if order.format == "c" else _onnx)(model, order)
    for name, content in files.items():
        with whole_file(order.out / name) as draft:
            draft.write_bytes(content)
    paths = [str(order.out / name) for name in files]
    return {"format_version": 1, "format": order.format, "bits": order.bits, "files": paths} | report


def _onnx(model: StoredModel, order: Order) -> tuple[dict[str, bytes], Report]:
    content = to_step_onnx(model.network, model.config, order.bits)
    state_bytes = Runtime(content, model.config).cold_state().nbytes
    return {f"{order.name}.onnx": content}, {"file_bytes": len(content), "state_bytes": state_bytes}


def _c(model: StoredModel, order: Order) -> tuple[dict[str, bytes], Report]:
    package = to_c(model, order.name, order.bits)
    source = package.source
    report = {
        "state_bytes": package.state_bytes,
        "table_bytes": source.table_bytes,
        "work_bytes": source.work_bytes,
        "operations_usual": source.usual["operations"],
        "operations_most": (source.usual + source.rare)["operations"],
        "library_calls_most": (source.usual + source.rare)["library calls"],
    }
    return {name: text.encode("ascii") for name, text in package.files.items()}, report | _built(package)


def _built(package: Package) -> Report:
    """Both compilers are optional. What could not be done is reported, with the reason."""
    report: Report = {"test_vectors": None, "cortex_m4": None, "not_done": []}
    with TemporaryDirectory() as folder:
        try:
            report["test_vectors"] = replay_vectors(build_example(package, Path(folder)))
        except BuildError as error:
            report["not_done"].append(f"The test vectors were not run: {error}.")
        try:
            report["cortex_m4"] = asdict(cortex_m4_footprint(package, Path(folder)))
        except BuildError as error:
            report["not_done"].append(f"The code was not sized for a Cortex-M4: {error}.")
    return report
