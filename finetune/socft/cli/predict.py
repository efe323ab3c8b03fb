"""`socft predict`."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from socft.cli.options import Column, Parallel, Series, Temperature, read_options
from socft.errors import LogError
from socft.support.progress import note, progress

if TYPE_CHECKING:
    import polars as pl

    from socft.api.model import Model
    from socft.api.prediction import Predictor

MOST_REMARKS = 10
QUIET_S = 3.0


def command(
    model: Annotated[str, typer.Argument(help="A shipped name, a folder or owner/name[@revision].")],
    logs: Annotated[list[str], typer.Argument(metavar="LOG...", help="Files, folders or Hub datasets.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets <stem>.csv for each log.")],
    capacity: Annotated[
        float | None, typer.Option(metavar="AH", help="One new cell's capacity. By default, the model's.")
    ] = None,
    soh: Annotated[
        str | None,
        typer.Option(metavar="X|MODEL", help="For an aged cell: its SOH, or an SOH model that follows it."),
    ] = None,
    history: Annotated[
        bool, typer.Option("--history", help="SOH models: pool each charge with those before it.")
    ] = False,
    initial_soc: Annotated[
        float | None, typer.Option(metavar="X", help="Voltage models: the SOC at the first row, 0 to 1.")
    ] = None,
    column: Column = None,
    temperature: Temperature = None,
    series: Series = 1,
    parallel: Parallel = 1,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace answers that are in --out.")
    ] = False,
) -> None:
    """Estimate each row of some logs (SOH: each charge), with a 90 % interval."""
    from socft.api.answers import destinations
    from socft.api.model import load
    from socft.api.prediction import Predictor
    from socft.logs.sources import expand

    options = read_options(column, temperature, capacity, series, parallel)
    predictor = Predictor(load(model), options, _number_or_model(soh), history, initial_soc)
    passed_over: list[str] = []
    found, plots = expand(logs, passed_over, options.columns), predictor.model.config.task == "soh"
    paths = destinations(found, out.expanduser(), plots=plots, overwrite=overwrite)
    for sentence in passed_over:
        note(sentence)
    _answer_all(predictor, paths)
    print(f"Wrote {next(iter(paths.values()))}" if len(paths) == 1 else f"Wrote {len(paths)} files in {out}")


def _number_or_model(text: str | None) -> "float | Model | None":
    from socft.api.model import load

    if text is None:
        return None
    try:
        return float(text)
    except ValueError:
        return load(text)


def _answer_all(predictor: "Predictor", paths: dict[Path, Path]) -> None:
    """One unreadable log does not cost the others their answers."""
    if len(paths) == 1:
        _say(_answer(predictor, *next(iter(paths.items()))))
        return
    remarks, refusals = [], []
    with progress("Predicting", len(paths)) as advance:
        for log, path in paths.items():
            try:
                remarks += _answer(predictor, log, path)
            except LogError as error:
                refusals.append(str(error))
            advance()
    _say(remarks)
    if refusals:
        _say([f"Refused: {refusal}" for refusal in refusals], most=len(refusals))
        raise LogError(f"{len(refusals)} of the {len(paths)} logs were refused, and have no answer.")


def _answer(predictor: "Predictor", log: Path, path: Path) -> list[str]:
    from socft.api.answers import stem, write_tables
    from socft.api.prediction import Remarks

    remarks = Remarks()
    table = write_tables(_counted(predictor.tables(log, remarks), log.name), path)
    if predictor.model.config.task == "soh" and len(table) > 1:
        from socft.soh.life import plot_life

        plot_life(table, path.with_suffix(".png"))
    renamed = [f"{log} shares its name with another log, so its answer is {path}."] * (path.stem != stem(log))
    warnings = [f"Warning: {sentence}" for sentence in remarks.out_of_range]
    return warnings + renamed + [f"{log.name}: {sentence}" for sentence in remarks.notes]


def _counted(tables: "Iterator[pl.DataFrame]", name: str) -> "Iterator[pl.DataFrame]":
    """The length of a file is not known until it has been read, so progress is a count of rows."""
    rows, said = 0, time.monotonic()
    for table in tables:
        rows += len(table)
        if time.monotonic() - said > QUIET_S:
            note(f"{name}: {rows:,} rows so far")
            said = time.monotonic()
        yield table


def _say(sentences: list[str], most: int = MOST_REMARKS) -> None:
    """Each kind is cut short separately, so that routine notes never hide a warning."""
    warnings = [sentence for sentence in sentences if "warning:" in sentence.lower()]
    others = [sentence for sentence in sentences if "warning:" not in sentence.lower()]
    for kind, listed in (("notes", others), ("warnings", warnings)):
        for sentence in listed[:most]:
            note(sentence)
        if len(listed) > most:
            note(
                f"There are {len(listed) - most} more {kind}. Predict a log by itself to see all of its own."
            )
