"""What an SOH model says of one log."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np
import polars as pl

from socft.api.survey import Survey
from socft.deploy.charges import cut_between_charges, whole_charges
from socft.errors import LogError
from socft.logs import Log
from socft.logs.run import Array, Run
from socft.soh.history import pooled
from socft.soh.life import estimate_charges, soh_by_row
from socft.store.model import StoredModel


class NoCharge(LogError):
    """The log was read, and holds no charge that gives an SOH."""


class Remarks(Protocol):
    notes: list[str]
    out_of_range: list[str]


def charge_table(
    model: StoredModel, pieces: Iterator[Log], capacity_Ah: float, history: bool, remarks: Remarks
) -> pl.DataFrame:
    """A row for each charge that can be read."""
    survey, tables, first_reasons = Survey(), [], []
    for number, log in enumerate(cut_between_charges(pieces, capacity_Ah)):
        charges = estimate_charges(model, whole_charges(model), log, capacity_Ah=capacity_Ah)
        if number == 0:
            remarks.notes += log.notes
            first_reasons = charges.refusals[:3]
        if charges.table.is_empty():
            remarks.notes.append(f"Nothing from {log.time_s[0]:.0f} to {log.time_s[-1]:.0f} s gives an SOH.")
            continue
        remarks.notes += [refusal.removeprefix(f"{log.name}: ") for refusal in charges.refusals]
        survey.add(_conditions(model, log, charges.table, capacity_Ah))
        tables.append(charges.table)
    if not tables:
        raise NoCharge(" ".join(first_reasons))
    remarks.out_of_range += survey.warnings(model.config.valid_range)
    return pooled(pl.concat(tables)) if history else pl.concat(tables)


def known_soh(model: StoredModel, log: Log, capacity_Ah: float) -> Array:
    """For each row, the SOH that the charges before it have shown."""
    return soh_by_row(model, whole_charges(model), log, capacity_Ah)


def _conditions(model: StoredModel, log: Log, charges: pl.DataFrame, capacity_Ah: float) -> Run:
    """A row for each charge that was read. The rest of the log does not bear on the estimates."""
    run = log.as_run(capacity_Ah, float(np.mean(model.config.valid_range.temperature_C)))
    run = run.rows(np.searchsorted(run.time_s, charges["time_s"].to_numpy()))
    middle_V = ((charges["from_V"] + charges["to_V"]) / 2).to_numpy()
    return replace(run, voltage_V=middle_V, current_A=charges["c_rate"].to_numpy() * capacity_Ah)
