"""`socft inspect`"""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from socft.cli.options import Capacity, Column, InitialSoc, Parallel, Series, Temperature, read_options
from socft.errors import LogError

if TYPE_CHECKING:
    from socft.logs.inspection.report import Inspection
    from socft.soh.advice import Window


def command(
    logs: Annotated[list[str], typer.Argument(metavar="LOG...", help="Files, folders or Hub datasets.")],
    column: Column = None,
    temperature: Temperature = None,
    capacity: Capacity = None,
    initial_soc: InitialSoc = None,
    series: Series = 1,
    parallel: Parallel = 1,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the logs: .png, .svg or .pdf.")
    ] = None,
    bdf: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH", help="Write the cleaned log in the Battery Data Format: a file or a folder."
        ),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace those files if they exist.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the report as JSON.")] = False,
) -> None:
    """Show how a log is read and labelled, and what to test next."""
    from socft.logs.inspection import outputs
    from socft.logs.inspection.describing import describe
    from socft.logs.inspection.report import inspect

    if plot and plot.suffix.lower() not in outputs.PLOT_ENDINGS:
        raise LogError(f"--plot {plot}: the name must end in one of {', '.join(outputs.PLOT_ENDINGS)}.")
    inspection = inspect(logs, read_options(column, temperature, capacity, series, parallel), initial_soc)
    cleaned = outputs.bdf_paths(inspection.logs, bdf) if bdf else []
    written = [*cleaned, *([plot] if plot else [])]
    outputs.check_free(written, overwrite)
    for log, path in zip(inspection.logs, cleaned, strict=False):
        outputs.write_bdf(log, path)
    if plot:
        outputs.write_plot(inspection, plot)
    window = _soh_window(inspection)
    if as_json:
        print(json.dumps(inspection.report() | {"soh_window": window and window._asdict()}, indent=2))
    else:
        print(describe(inspection, [window.sentence()] if window else []))
    for path in written:
        print(f"Wrote {path}", file=sys.stderr)


def _soh_window(inspection: "Inspection") -> "Window | None":
    from socft.logs.cleaning.temperature import ROOM_C
    from socft.soh.advice import window_of_logs

    if not inspection.capacity_Ah:
        return None
    return window_of_logs([log.as_run(inspection.capacity_Ah, ROOM_C) for log in inspection.logs])
