"""Packs: a measured string, simulated ones with their truth, and 96 cells on an emulated controller."""

import warnings
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
from benchmarks.deploy.agreement import through_fmu
from benchmarks.deploy.subjects import SOC_BASE, Subjects, adapted, header, row
from examples.make_pack import HERE, simulate_string

import socft
from socft.deploy.c.emulator import pack_bytes, step_through
from socft.deploy.c.package import to_c
from socft.logs import read_logs
from socft.logs.labels.soc import label_soc
from socft.logs.public import public_runs
from socft.logs.run import Run

CELLS, SEEDS, CAPACITY_SPREAD = 96, (0, 1, 2), 0.03
LEAF_MODEL, LFP_CELL = "soc-nissan-leaf-2013", "calce-a123-18650"
WOKEN_AT_S, TIMED_ROWS, SLEEPS_S = 2000, 600, {200: 8 * 3600, 400: 300}

warnings.simplefilter("ignore", socft.RangeWarning)


def measured_string(subjects: Subjects) -> Iterator[str]:
    yield header(
        "Discharge", "Weakest cell", "Usable SOC at the end", "Mean cell", "Imbalance", "Rows flagged"
    )
    model = socft.load(LEAF_MODEL)
    for rate in ("0.3", "1", "2", "2.75"):
        path = subjects.data / "soc" / "pack-nissan-leaf-6s2p" / f"23C_Dis{rate.replace('.', 'p')}C.parquet"
        answer = model.predict(path, options=socft.ReadOptions(parallel=2))
        last, mean = answer.row(-1, named=True), _mean_cell(model, pl.read_parquet(path), 6, parallel=2)[-1]
        shares = last["soc"], mean, last["imbalance"], (answer["status"] != "ok").mean()
        yield row(f"{rate}C", last["weakest_cell"], *(f"{100 * share:.1f} %" for share in shares))


def simulated_strings(subjects: Subjects) -> Iterator[str]:
    yield header(
        "Cells", "Start", "Usable SOC: MAE", "worst seed", "Covered", "From the two extremes", "Mean cell"
    )
    lfp = public_runs(subjects.data / "soc" / LFP_CELL, ["drive"]).runs
    for title, (model, runs) in (("NMC", _nmc()), ("LFP", (adapted(SOC_BASE, lfp), lfp))):
        strings = [simulate_string(runs, CELLS, CAPACITY_SPREAD, seed, recharge=True) for seed in SEEDS]
        for start, first in (("Nearly full, at rest", 0), ("Woken in the drive", WOKEN_AT_S)):
            errors = np.array([_errors(model, log[first:], usable[first:]) for log, usable in strings])
            whole, covered, extremes, mean = errors.mean(axis=0)
            figures = f"{whole:.2f}", f"{errors[:, 0].max():.2f}", f"{covered:.0f} %"
            yield row(title, start, *figures, f"{extremes:.2f}", f"{mean:.2f}")


def controller(subjects: Subjects) -> Iterator[str]:
    model, runs = _nmc()
    log = simulate_string(runs, CELLS, CAPACITY_SPREAD, SEEDS[0])[0][:TIMED_ROWS]
    step_s = np.array([SLEEPS_S.get(number, min(number, 1)) for number in range(TIMED_ROWS)], float)
    log = log.with_columns(time_s=np.cumsum(step_s))
    samples = [step_s, log[:, 4:].to_numpy(), log["current_A"].to_numpy(), log["temperature_C"].to_numpy()]
    expected = model.predict(log).select("soc", pl.col("^soc_cell.*$")).to_numpy().T
    package = to_c(model, "estimator")
    with TemporaryDirectory() as folder:
        stepped = step_through(package, Path(folder), samples, model.config.capacity_Ah, on_board=True)
        state_kB, unit = pack_bytes(Path(folder)) / 1000, through_fmu(model, package, log, CELLS)
    counts, c = stepped.instructions, stepped.answers[[0, *range(-CELLS, 0)]]
    yield header("Instructions: mean tick", "worst", "Ratio", "All state", "From `predict`: C", "FMU")
    apart = (f"{100 * np.abs(given - expected[: len(given)]).max():.5f}" for given in (c, unit[None]))
    ratio = f"{counts.max() / counts.mean():.2f}"
    yield row(f"{counts.mean():,.0f}", f"{counts.max():,}", ratio, f"{state_kB:.1f} kB", *apart)


@cache
def _nmc() -> tuple[socft.Model, Sequence[Run]]:
    runs = label_soc(read_logs(HERE / "nmc58.csv")).runs
    return adapted("soc-base", runs), runs


def _errors(model: socft.Model, log: pl.DataFrame, usable: np.ndarray) -> list[float]:
    """In points and %: of every cell, its interval's coverage, of the two extremes, and of the mean cell."""
    cells, answer = pl.col(r"^cell\d+_V$"), model.predict(log)
    ends = log.with_columns(cell_min_V=pl.min_horizontal(cells), cell_max_V=pl.max_horizontal(cells)).drop(
        cells
    )
    extremes = model.predict(ends, options=socft.ReadOptions(series=CELLS))["soc"]
    given = np.array([answer["soc"], extremes, _mean_cell(model, log, CELLS)])
    covered = (answer["soc_low"].to_numpy() <= usable) & (usable <= answer["soc_high"].to_numpy())
    whole, *others = 100 * np.abs(given - usable).mean(axis=1)
    return [whole, 100 * covered.mean(), *others]


def _mean_cell(model: socft.Model, log: pl.DataFrame, series: int, parallel: int = 1) -> np.ndarray:
    options = socft.ReadOptions(series=series, parallel=parallel)
    return model.predict(log[:, :4], options=options)["soc"].to_numpy()
