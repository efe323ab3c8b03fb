"""The virtual fleet as a source of pretraining data."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

from pydantic import Field, NonNegativeInt, PositiveInt

from socft.api.pretraining.sources import Context, Source
from socft.logs.run import Run
from socft.physics.cells.fleet import fleet_runs
from socft_cards.record import DataSource

# Far from any recipe's seed, so that no baseline trains on another's held-out cells.
HELD_OUT_SEED = 2**31


def virtual(
    context: Context,
    cells: PositiveInt,
    runs_per_cell: PositiveInt = 6,
    held_out_cells: NonNegativeInt = 12,
    campaigns: Annotated[float, Field(ge=0, le=1)] = 0.0,
    in_service: Annotated[float, Field(ge=0, le=1)] = 0.0,
) -> Source:
    """Whole cells are held out."""

    def held_out() -> Iterator[Run]:
        for run in fleet_runs(
            held_out_cells, runs_per_cell, HELD_OUT_SEED + context.seed, campaigns, in_service
        ):
            yield replace(run, cell=f"{run.cell} held out")

    credit = DataSource(
        name=f"{cells} virtual cells, {runs_per_cell} runs each",
        simulated=True,
        credit="socft's reduced-order model of random cells",
    )
    return Source(
        lambda: fleet_runs(cells, runs_per_cell, context.seed, campaigns, in_service), held_out, [credit]
    )
