"""Public data sets: a folder with a parquet file for each run, described by `cell.json`."""

import hashlib
import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from socft.errors import LogError
from socft.logs.run import GAP_S, Array, CellData, Run
from socft_cards.record import DataSource


@dataclass(frozen=True)
class PublicData(CellData):
    """A set's labelled runs. Only a set with the role `pretrain` may train shipped weights."""

    role: str = "target"
    chemistry: str = ""
    voltage_limits_V: tuple[float, float] = (0.0, 0.0)
    kind: Mapping[str, str] = field(default_factory=dict)  # by run name: drive, charge, ocv, hppc or capacity
    ambient_C: Mapping[str, float] = field(default_factory=dict)  # by run name


def public_runs(
    folder: str | Path,
    kinds: Collection[str] | None = None,
    names: Collection[str] | None = None,
    step_s: float | None = None,
) -> PublicData:
    """The runs whose SOC is known, named for their files, and on an even grid if `step_s` is given."""
    folder = Path(folder)
    cell = _description(folder)
    entries = {
        Path(file).stem: entry
        for file, entry in sorted(cell["files"].items())
        if (kinds is None or entry["kind"] in kinds)
        and (names is None or Path(file).stem in names)
        and (entry["initial_soc"] is not None or entry.get("ends_full"))
    }
    if missing := sorted(set(names or ()) - set(entries)):
        raise LogError(f"{folder.name} has no run with a known SOC named {', '.join(missing)}.")
    paths = [folder / f"{name}.parquet" for name in entries]
    runs = [_labelled(path, entries[path.stem], cell) for path in paths]
    if step_s is not None:
        runs = [resampled(run, step_s) for run in runs]
    return PublicData(
        runs,
        cell["reference_capacity_Ah"],
        [_source(cell, paths, runs)],
        [f"Capacity {cell['reference_capacity_Ah']:g} Ah: {cell['reference_capacity_how']}."],
        role=cell["role"],
        chemistry=cell["chemistry"],
        voltage_limits_V=tuple(cell["voltage_limits_V"]),
        kind={name: entry["kind"] for name, entry in entries.items()},
        ambient_C={name: float(entry["ambient_C"]) for name, entry in entries.items()},
    )


def without_recharges(found: PublicData) -> PublicData:
    """With each discharge test cut before its recharge, whose count drifts."""

    def cut(run: Run) -> Run:
        assert run.soc is not None
        is_test = found.kind[run.name] not in ("drive", "charge") and run.soc[0] > 0.5
        return run.rows(slice(run.soc.argmin() + 1)) if is_test else run

    return replace(found, runs=[cut(run) for run in found.runs])


def resampled(run: Run, step_s: float) -> Run:
    """The run on an even grid from zero, with the same charge in every interval. A gap gets no rows."""
    grid = np.arange(run.time_s[0], run.time_s[-1], step_s)
    following = np.searchsorted(run.time_s, grid)
    is_measured = (run.step_s[following] <= GAP_S) | (run.time_s[following] == grid)

    def on_grid(values: Array) -> Array:
        return np.interp(grid, run.time_s, values)

    charge_As = on_grid(run.charged_Ah() * 3600)
    return replace(
        run,
        time_s=grid - grid[0],
        voltage_V=on_grid(run.voltage_V),
        current_A=np.diff(charge_As, prepend=charge_As[0]) / step_s,
        temperature_C=on_grid(run.temperature_C),
        soc=None if run.soc is None else on_grid(run.soc),
        mask=None if run.mask is None else on_grid(run.mask) == 1,
    ).rows(is_measured)


def _description(folder: Path) -> dict[str, Any]:
    try:
        return json.loads((folder / "cell.json").read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise LogError(f"{folder} is not a public data set: its cell.json cannot be read.") from error


def _labelled(path: Path, entry: Mapping[str, Any], cell: Mapping[str, Any]) -> Run:
    import polars as pl

    table = pl.read_parquet(path).cast(pl.Float64)
    # A run's own capacity, or that of the run it follows, is better than the reference: units differ.
    before = cell["files"].get(entry.get("follows"), {})
    capacity_Ah = (
        entry.get("run_capacity_Ah") or before.get("run_capacity_Ah") or cell["reference_capacity_Ah"]
    )
    run = Run(
        path.stem,
        table["time_s"].to_numpy(),
        table["voltage_V"].to_numpy(),
        table["current_A"].to_numpy(),
        table["temperature_C"].to_numpy(),
        capacity_Ah=capacity_Ah,
        cell=cell["id"],
    )
    counted = "ah" in table.columns and np.isfinite(table["ah"].to_numpy()).all()
    change = (table["ah"].to_numpy() if counted else run.charged_Ah()) / capacity_Ah
    # A charge's end is surer than its start: a cell takes in more than it gave.
    anchored_at_end = entry["initial_soc"] is None or (entry["kind"] == "charge" and entry.get("ends_full"))
    if anchored_at_end and entry["initial_soc"] is not None:
        change *= (1 - entry["initial_soc"]) / change[-1]
    start = 1 - change[-1] if anchored_at_end else entry["initial_soc"]
    return replace(run, soc=start + change)


def _source(cell: Mapping[str, Any], paths: list[Path], runs: list[Run]) -> DataSource:
    digest = hashlib.sha256()
    for path in paths:
        digest.update(path.read_bytes())
    return DataSource(
        name=cell["name"],
        sha256=digest.hexdigest(),
        credit=f"{cell['authors']}. {cell['citation']}",
        licence=cell["licence"],
        hours=sum(run.hours for run in runs),
    )
