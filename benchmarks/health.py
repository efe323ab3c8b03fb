"""Capacity from ordinary use: the drives of an ageing cell, and a month of three vehicles.

python -m benchmarks.health --data FOLDER [--base soc-base] [--keep DIR]
"""

import argparse
import json
import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import polars as pl
from benchmarks.pages import markdown, write_table

import socft
from socft.api.health import Health
from socft.api.prediction import Remarks
from socft.logs import ReadOptions

SIGNALS = ["time_s", "voltage_V", "current_A", "temperature_C"]
AGED, CAR, BUS = "kansas-samsung-2p5ah-aged", "pack-scut-car-ncm", "pack-scut-bus-lfp"
TRAINING = {
    AGED: ["20C_UDDS-u1-n010", "20C_US06-u1-n010", "20C_Dis1C-u1-n010"],
    CAR: ["22C_Field-v1-04010718", "25C_Field-v1-04102216", "30C_Field-v1-04160611"],
    BUS: ["26C_Field-v10-05070532", "28C_Field-v10-05090100", "28C_Field-v10-05240647"],
}
VEHICLES = {"Car 1": (CAR, "v1"), "Car 2": (CAR, "v2"), "LFP bus": (BUS, "v10")}
SETTLING_LOGS = 3


class Cell:
    def __init__(self, arguments, name):
        self.folder = arguments.data / "soc" / name
        self.about = json.loads((self.folder / "cell.json").read_text(encoding="utf-8"))
        self.files = {Path(file).stem: entry for file, entry in self.about["files"].items()}
        kept = arguments.keep and arguments.keep / name
        if kept and kept.exists():
            model = socft.load(kept)
        else:
            logs, capacity_Ah = map(self.labelled, TRAINING[name]), self.about["reference_capacity_Ah"]
            model = socft.load(arguments.base).adapt(list(logs), capacity_Ah=capacity_Ah, compare=False)
            if kept:
                model.save(kept)
        self.health = Health(model, None, ReadOptions())

    def table(self, name):
        table = pl.read_parquet(self.folder / f"{name}.parquet").cast(pl.Float64)
        return table.with_columns(pl.col("voltage_V") / self.about.get("cells_in_series", 1))

    def labelled(self, name):
        table = self.table(name)
        counted_Ah = (table["current_A"] * table["time_s"].diff().fill_null(0)).cum_sum() / 3600
        moved = (table["ah"] if self.files[name]["has_ah"] else counted_Ah) / self.about[
            "reference_capacity_Ah"
        ]
        return table.select(SIGNALS).with_columns(soc=self.files[name]["initial_soc"] + moved)

    def after_each(self, names, starts_s):
        """The history's capacity and its interval, in Ah, as each log ended."""
        logs = [
            self.table(name).select(SIGNALS).with_columns(pl.col("time_s") + start_s)
            for name, start_s in zip(names, starts_s, strict=True)
        ]
        history = self.health.of(logs, Remarks())
        rows = np.searchsorted(history["time_s"].to_numpy(), [log["time_s"][-1] + 1 for log in logs]) - 1
        return (
            history["soh", "soh_low", "soh_high"].to_numpy()[np.maximum(rows, 0)].T * self.health.capacity_Ah
        )


def aged_row(cell):
    names = [name for name, entry in cell.files.items() if entry["kind"] == "drive" and "-u2-" in name]
    names.sort(key=lambda name: cell.files[name]["cycles"])
    true_Ah = np.array([cell.files[name]["run_capacity_Ah"] for name in names])
    # The set has no dates, so the drives are a day apart, however many cycles passed between them.
    found_Ah, low, high = cell.after_each(names, 86400 * np.arange(len(names)))
    errors = 100 * np.abs(found_Ah / true_Ah - 1)
    inside = 100 * np.mean((low <= true_Ah) & (true_Ah <= high))
    return ["Kansas unit 2", len(names), f"{errors.mean():.1f}", "", f"{inside:.0f}"]


def vehicle_row(title, cell, unit):
    names = sorted((name for name in cell.files if f"-{unit}-" in name), key=lambda name: name[-8:])
    dates = [
        datetime.strptime(re.sub(r".*-", "2021", name), "%Y%m%d%H%M").replace(tzinfo=UTC) for name in names
    ]
    found = cell.after_each(names, [(date - dates[0]).total_seconds() for date in dates])
    found_Ah, low, high = found[:, SETTLING_LOGS - 1 :]
    bms_Ah = cell.files[names[0]]["run_capacity_Ah"]
    error = 100 * np.abs(found_Ah / bms_Ah - 1).mean()
    ranges = (100 * np.ptp(part) / part.mean() for part in (found_Ah, found[0, len(names) // 2 :]))
    inside = 100 * np.mean((low <= bms_Ah) & (bms_Ah <= high))
    return [title, len(names), f"{error:.1f}", " / ".join(f"{x:.1f}" for x in ranges), f"{inside:.0f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds soc/<set>")
    parser.add_argument("--base", default="soc-base")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep and find the adapted models")
    arguments = parser.parse_args()
    cells = {name: Cell(arguments, name) for name in TRAINING}
    rows = [
        aged_row(cells[AGED]),
        *(vehicle_row(title, cells[x], unit) for title, (x, unit) in VEHICLES.items()),
    ]
    print(table := markdown(["Battery", "Logs", "Mean error, %", "Range, %", "Coverage, %"], rows))
    write_table("soh", "use", table)


if __name__ == "__main__":
    main()
