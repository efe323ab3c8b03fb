"""`socft predict` on a long log, beside the first release."""

import os
import resource
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
from benchmarks.deploy.subjects import SOC_BASE, Subjects, header, row

CHECKOUT, RELEASE = Path(__file__).resolve().parents[2], "0c1e802"
PACKAGES = ("finetune", "cards", "hub")
LENGTHS, REPEATS = (3600, 4_000_000), 3
DIGITS = {"voltage_V": 5, "current_A": 5, "temperature_C": 3}


def command_line(subjects: Subjects) -> Iterator[str]:
    yield header("CSV file", "Release 0.1.0", "Now", "Ratio")
    with TemporaryDirectory() as place:
        release, log = Path(place), Path(place, "log.csv")
        archive = subprocess.run(
            ["git", "archive", RELEASE, *PACKAGES], cwd=CHECKOUT, capture_output=True, check=True
        )
        subprocess.run(["tar", "-x"], cwd=release, input=archive.stdout, check=True)
        for rows in LENGTHS:
            _write_log(subjects, rows, log)
            turns = [[_seconds(source, log) for source in (release, CHECKOUT)] for _ in range(REPEATS)]
            then_s, now_s = np.min(turns, axis=0)
            size = f"{rows:,} rows, {log.stat().st_size / 1e6:.1f} MB"
            yield row(size, f"{then_s:.2f} s", f"{now_s:.2f} s", f"{now_s / then_s:.2f}")


def _write_log(subjects: Subjects, rows: int, path: Path) -> None:
    """Measured drives over and over, with the digits that a cycler writes."""
    drives = {name: np.concatenate([getattr(run, name) for run in subjects.training_runs]) for name in DIGITS}
    columns = {name: np.resize(values.round(DIGITS[name]), rows) for name, values in drives.items()}
    pl.DataFrame({"time_s": np.arange(rows, dtype=float)} | columns).write_csv(path)


def _seconds(source: Path, log: Path) -> float:
    """Processor time of all its threads, with start-up."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(str(source / name) for name in PACKAGES)}
    words = ["predict", SOC_BASE, log, "--capacity", "3", "--out", log.with_name("out"), "--overwrite"]
    command = [sys.executable, "-c", "import socft.cli; socft.cli.main()", *words]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, env=environment, capture_output=True, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
