"""`socft export`."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from socft.cli.options import Column, InitialSoc, Temperature, read_options
from socft.cli.shared import Json
from socft.errors import SocftError

if TYPE_CHECKING:
    from socft.api.model import Model
    from socft.logs import ReadOptions
    from socft.logs.run import Run


class Format(StrEnum):
    onnx = "onnx"
    c = "c"
    fmu = "fmu"


def command(
    model: Annotated[str, typer.Argument(help="A shipped name, a folder or owner/name[@revision].")],
    form: Annotated[
        Format, typer.Option("--format", help="An ONNX step graph, C99, or an FMI 2.0 unit.")
    ] = Format.onnx,
    bits: Annotated[int, typer.Option(metavar="32|8", help="For each weight of the large tables.")] = 32,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="By default, NAME-FORMAT.")] = None,
    name: Annotated[
        str | None, typer.Option(help="Of the files and the C functions. By default, the model's.")
    ] = None,
    test: Annotated[
        list[str] | None,
        typer.Option(metavar="LOG", help="Measure the loss from 8 bits on this log. Repeatable."),
    ] = None,
    capacity: Annotated[
        float | None, typer.Option(metavar="AH", help="Of the cell in --test. By default, the model's.")
    ] = None,
    initial_soc: InitialSoc = None,
    column: Column = None,
    temperature: Temperature = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an export in --out.")] = False,
    as_json: Json = False,
    cells: Annotated[
        int | None, typer.Option(metavar="N", help="FMU: a pack of this many cells in series.")
    ] = None,
) -> None:
    """Write a model's whole estimator for a BMS or another runtime."""
    from socft.api.model import load

    if bits not in (8, 32):
        raise SocftError(f"--bits must be 32 or 8, not {bits}.")
    if test and bits != 8:
        raise SocftError("--test measures the loss from --bits 8. To score a model, use 'socft evaluate'.")
    if not test and (column or (capacity, initial_soc, temperature) != (None, None, None)):
        raise SocftError(
            "--capacity, --initial-soc, --column and --temperature describe the --test logs. "
            "The exported estimator is given the capacity with each sample."
        )
    loaded = load(model)
    runs = (
        _test_runs(loaded, test, read_options(column, temperature, capacity), initial_soc) if test else None
    )

    from socft.deploy.c.package import identifier
    from socft.deploy.delivery import Order, deliver
    from socft.deploy.onnx.rounding_loss import rounding_loss

    name = identifier(loaded.name) if name is None else name
    order = Order(form.value, bits, name, (out or Path(f"{name}-{form.value}")).expanduser(), cells)
    order.check(loaded.config.task, overwrite=overwrite)
    loss = rounding_loss(loaded, runs) if bits == 8 else None
    report = deliver(loaded, order) | {"rounding": loss and asdict(loss)}
    print(json.dumps(report, indent=2) if as_json else "\n".join(_lines(report)))


def _test_runs(
    model: "Model", logs: list[str], options: "ReadOptions", initial_soc: float | None
) -> "list[Run]":
    from socft.api.labelled import read_labelled
    from socft.api.request import Labelling
    from socft.registry import task_named

    labelling = Labelling.of(options, options.capacity_Ah or model.config.capacity_Ah, initial_soc)
    return list(read_labelled(task_named(model.config.task), logs, None, labelling).train.runs)


def _lines(report: dict[str, Any]) -> Iterator[str]:
    yield from (f"Wrote {path}" for path in report["files"])
    if report["format"] == "c":
        yield from _c_lines(report)
    else:
        yield f"Size: {_kB(report['file_bytes'])}, and {report['state_bytes']} B of state for each cell"
    yield from (f"Holds its C sources, and {binary}" for binary in report.get("binaries", []))
    if report.get("test_vectors"):
        yield f"Compiled and run on this machine: {report['test_vectors']}"
    yield from report.get("not_done", [])
    if report["bits"] == 8:
        yield from _rounding_lines(report["rounding"])


def _c_lines(report: dict[str, Any]) -> Iterator[str]:
    tables, state = _kB(report["table_bytes"]), f"{report['state_bytes']} B of state for each cell"
    if sized := report["cortex_m4"]:
        yield f"Flash: {_kB(sized['flash_bytes'])} on a Cortex-M4, with libm, of which {tables} is tables"
        yield f"RAM: {state}, {_kB(sized['stack_bytes'])} of stack, {sized['static_bytes']} B for libm"
    else:
        yield f"Flash: {tables} of tables, and the code besides"
        yield f"RAM: {state}, and about {_kB(report['work_bytes'])} of stack"
    yield (
        f"Operations: {report['operations_usual']:,} for a sample, and {report['operations_most']:,} when "
        f"the network runs ({report['library_calls_most']:,} of them from libm)"
    )
    if run := report["emulated"]:
        yield f"Run on an emulated Cortex-M4: {run['test_vectors']}"
        usual, worst = run["instructions_usual"], run["instructions_worst"]
        yield f"Instructions: {usual:,} for the usual step, and {worst:,} for the worst"


def _rounding_lines(loss: dict[str, Any] | None) -> Iterator[str]:
    if loss:
        unit, where = loss["unit"], "made-up samples" if loss["mae_8_bits"] is None else "the test logs"
        change = f"{loss['mean_change']:.3f} {unit} on average and {loss['largest_change']:.3f} at most"
        yield f"8 bits move the estimate by {change}, on {where}"
    if loss and loss["mae_8_bits"] is not None:
        yield f"MAE: {loss['mae_32_bits']:.3f} {loss['unit']} with 32 bits, {loss['mae_8_bits']:.3f} with 8"
    else:
        yield "Pass --test LOG to measure the loss on your own cell."


def _kB(size: int) -> str:
    return f"{size / 1000:.1f} kB"
