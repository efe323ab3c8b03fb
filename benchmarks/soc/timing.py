"""The wall time of `socft adapt` on three measured runs, beside that of another checkout."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import polars as pl
from benchmarks.pages import markdown, write_table
from benchmarks.soc.campaigns import LADDERS

COLUMNS = ("time_s", "voltage_V", "current_A", "temperature_C", "soc")
THIS = Path(__file__).resolve().parents[2]


def _seconds(checkout: Path, *words: str) -> float:
    paths = os.pathsep.join(str(checkout / part) for part in ("finetune", "cards", "hub"))
    command = [sys.executable, "-P", "-c", "from socft.cli import main; main()", *words]
    started = time.perf_counter()
    subprocess.run(command, env=os.environ | {"PYTHONPATH": paths}, check=True, capture_output=True)
    return time.perf_counter() - started


def timing(data: Path, earlier: Path) -> None:
    campaign, rows = LADDERS["lg-hg2"].campaign("lg-hg2", "three runs"), []
    with tempfile.TemporaryDirectory() as place:
        logs = []
        for run in campaign.runs(data, campaign.train):
            logs.append(str(Path(place, f"{run.name}.csv")))
            pl.DataFrame({name: getattr(run, name) for name in COLUMNS}).write_csv(logs[-1])
        adapt = [
            "adapt",
            "--base=soc-virtual",
            f"--out={Path(place, 'model')}",
            "--overwrite",
            *(f"--cell={x}" for x in logs),
        ]
        for title, words in {
            "adapt --no-compare": [*adapt, "--no-compare"],
            "adapt": adapt,
            "list --for": ["list", *(f"--for={x}" for x in logs)],
        }.items():
            now, before = (_seconds(checkout, *words) for checkout in (THIS, earlier))
            rows.append([f"`socft {title}`", f"{now:.1f}", f"{before:.1f}", f"{before / now:.1f}"])
    write_table("transfer", "time", markdown(["Command", "Seconds", "In 0.1.0", "Times as fast"], rows))
