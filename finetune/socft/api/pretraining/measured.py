"""Public measured sets as a source of pretraining data."""

import re
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, PositiveFloat

from socft.api.pretraining.entries import entries
from socft.api.pretraining.sources import Context, Source
from socft.errors import SocftError
from socft.logs.public import PublicData, public_runs, without_recharges
from socft.logs.run import Run

Kind = Literal["drive", "charge", "ocv", "hppc", "capacity"]


def measured(
    context: Context,
    sets: list[str],
    kinds: list[Kind] | None = None,
    held_out_share: Annotated[float, Field(ge=0, le=0.5)] = 0.1,
    held_out_sets: tuple[str, ...] = (),
    step_s: PositiveFloat | None = None,
    as_in_the_catalogue: bool = False,
) -> Source:
    """Whole runs are held out: a share of each of `sets`, and all of `held_out_sets`.

    `as_in_the_catalogue` reads the sets as the catalogue does, and holds out its test runs too.
    """
    if both := set(sets) & set(held_out_sets):
        raise SocftError(f"'{both.pop()}' is in both sets and held_out_sets. Keep it in one.")
    folders = {name: context.public_set(name) for name in (*sets, *held_out_sets)}
    cells = {name: public_runs(folder, kinds, step_s=step_s) for name, folder in folders.items()}
    if as_in_the_catalogue:
        cells = {name: without_recharges(cell) for name, cell in cells.items()}
    held_out = [run for name in held_out_sets for run in cells[name].runs]
    for entry in entries() if as_in_the_catalogue else ():
        if entry.folder in sets:
            held_out += [run for run in cells[entry.folder].runs if re.fullmatch(entry.test, run.name)]
    for name in sets:
        held_out += _spread_over_kinds(cells[name], held_out_share, np.random.default_rng(context.seed))
    training = [run for name in sets for run in cells[name].runs if run not in held_out]
    credits = [source for cell in cells.values() if cell.runs for source in cell.sources]
    held_out = list(dict.fromkeys(held_out))
    return Source(lambda: training, lambda: held_out, credits)


def _spread_over_kinds(cell: PublicData, share: float, rng: np.random.Generator) -> list[Run]:
    shuffled = [cell.runs[index] for index in rng.permutation(len(cell.runs))]
    by_kind = sorted(shuffled, key=lambda run: cell.kind[run.name])
    count = round(share * len(by_kind))
    return [by_kind[int((number + 0.5) * len(by_kind) / count)] for number in range(count)]
