"""Aged cells as sources of pretraining data. Their cells are named `type/cell`."""

from dataclasses import replace
from functools import cache

from pydantic import NonNegativeInt, PositiveInt

from socft.api.pretraining.sources import Context, Source
from socft.errors import SocftError
from socft.logs.run import Run
from socft.physics.cells.ageing import aged_fleet
from socft.soh.public import public_charges
from socft_cards.record import DataSource


def aged_virtual(context: Context, types: PositiveInt, held_out_types: NonNegativeInt = 12) -> Source:
    """Whole cell types are held out."""
    credit = DataSource(
        name=f"{types} virtual cell types, three aged cells of each",
        simulated=True,
        credit="socft's electrode model, aged by lost lithium, lost active material and growing resistance",
    )
    training = cache(lambda: list(aged_fleet(range(types), context.seed, cells=3, checkups=10, varied=True)))
    unseen = range(types, types + held_out_types)
    return Source(training, lambda: aged_fleet(unseen, context.seed, cells=1, varied=True), [credit])


def aged_physics(context: Context, cells: list[str]) -> Source:
    """PyBaMM's cells under Azkue's five ways of cycling. As in his work, the fourth is held out."""
    from socft.physics.dfn.degradation import CREDIT, HELD_OUT, degraded

    runs = [run for cell in cells for run in degraded(cell, context.scheduler)]
    return Source(
        lambda: (run for run in runs if not run.cell.endswith(HELD_OUT)),
        lambda: (run for run in runs if run.cell.endswith(HELD_OUT)),
        [DataSource(name=f"Degradation runs of {cell}", simulated=True, credit=CREDIT) for cell in cells],
    )


def aged_measured(
    context: Context,
    name: str,
    types: list[list[str]],
    held_out: tuple[str, ...] = (),
    least_soh: float = 0.6,
) -> Source:
    """Each of `types` lists the cells (`*` and `?` match) whose capacities were measured alike."""
    folder = context.public_set(name)
    training: list[Run] = []
    for number, patterns in enumerate(types):
        runs = public_charges(folder, patterns, least_soh).runs
        if not runs:
            raise SocftError(f"{name} has no labelled charge of a cell named {', '.join(patterns)}.")
        training += [
            replace(run, cell=f"{name} {number}/{run.cell}") for run in runs if run.cell not in held_out
        ]
    unseen = public_charges(folder, held_out, least_soh).runs
    used = [*(pattern for patterns in types for pattern in patterns), *held_out]
    return Source(lambda: training, lambda: unseen, public_charges(folder, used, least_soh).sources)
