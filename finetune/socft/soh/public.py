"""Public ageing sets: a parquet file for each cell, with `capacity.csv` and `dataset.json`."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from socft.errors import LogError
from socft.logs.public import PublicData
from socft.logs.run import Run
from socft.soh.sweeps import charges_in
from socft_cards.record import DataSource


def public_charges(folder: Path, cells: Sequence[str] = ("*",), least_soh: float = 0.0) -> PublicData:
    """The labelled charges of the cells that match these patterns. SOH is over the nominal capacity."""
    try:
        about = json.loads((folder / "dataset.json").read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise LogError(f"{folder} is not a public ageing set: its dataset.json cannot be read.") from error
    nominal_Ah = about["nominal_capacity_Ah"]
    labels = pl.read_csv(folder / "capacity.csv", infer_schema_length=None)
    labels = labels.filter(pl.col("ok") & (pl.col("capacity_Ah") >= least_soh * nominal_Ah))
    names = sorted(name for name in about["cells"] if any(fnmatchcase(name, pattern) for pattern in cells))
    runs = [run for name in names for run in _cell_charges(folder, name, labels, about)]
    source = DataSource(
        name=about["cell_name"],
        sha256=hashlib.sha256(
            b"".join((folder / f"{name}.parquet").read_bytes() for name in names)
        ).hexdigest(),
        credit=f"{about['authors']}. {about['citation']}",
        licence=about["licence"],
        hours=sum(run.hours for run in runs),
    )
    return PublicData(runs, nominal_Ah, [source], role=about["role"], chemistry=about["chemistry"])


def _cell_charges(folder: Path, name: str, labels: pl.DataFrame, about: dict[str, Any]) -> list[Run]:
    ambient_C = float(np.mean(about["cells"][name].get("temperature_C") or 25.0))
    capacities = dict(labels.filter(pl.col("cell") == name).select("cycle", "capacity_Ah").iter_rows())
    table = pl.read_parquet(folder / f"{name}.parquet").filter(pl.col("cycle").is_in(list(capacities)))
    signals = table.select("time_s", "voltage_V", "current_A", pl.col("temperature_C").fill_null(ambient_C))
    time_s, voltage_V, current_A, temperature_C = signals.cast(pl.Float64).to_numpy().T
    life = Run(name, time_s, voltage_V, current_A, temperature_C, about["nominal_capacity_Ah"], cell=name)
    cycles, starts = np.unique(table["cycle"].to_numpy(), return_index=True)
    runs = []
    for cycle, start, stop in zip(cycles, starts, [*starts[1:], len(life)], strict=False):
        whole = life.rows(slice(start, stop))
        if found := max(charges_in(whole), key=lambda found: np.ptp(whole.voltage_V[found[0]]), default=None):
            soh = capacities[cycle] / life.capacity_Ah
            runs.append(replace(found[1], name=f"{name}#{cycle}", soh=soh, cycle=float(cycle)))
    return runs
