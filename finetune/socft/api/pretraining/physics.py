"""DFN runs as a source of pretraining data."""

from socft.api.pretraining.sources import Context, Source
from socft.errors import SocftError
from socft.physics.cells.fleet import VirtualRun
from socft.physics.dfn.corpus import simulate
from socft.physics.dfn.parameter_sets import TARGET_CELLS
from socft.physics.dfn.protocols import DEFAULT_CONDITIONS, Conditions, Plan


def physics(
    context: Context,
    cells: list[str],
    train: tuple[str, ...] = ("designed",),
    held_out: tuple[str, ...] = ("mixed",),
    conditions: Conditions = DEFAULT_CONDITIONS,
) -> Source:
    """`train` and `held_out` name tests."""
    if refused := [cell for cell in cells if cell in TARGET_CELLS]:
        raise SocftError(
            f"The cell {refused[0]} is kept to measure transfer, so it may not train a baseline."
        )
    corpora = [simulate(cell, Plan((*train, *held_out), conditions), context.scheduler) for cell in cells]
    if failed := [f"{corpus.cell.name} {name}" for corpus in corpora for name in corpus.failures]:
        raise SocftError(
            f"These runs could not be solved: {', '.join(failed)}. Ease the recipe's conditions."
        )
    kept_out = {trial.name for trial in Plan(held_out, conditions).trials()}
    runs = [VirtualRun(**vars(run)) for corpus in corpora for run in corpus.runs()]
    return Source(
        training=lambda: (run for run in runs if run.name not in kept_out),
        held_out=lambda: (run for run in runs if run.name in kept_out),
        credits=[corpus.source() for corpus in corpora],
    )
