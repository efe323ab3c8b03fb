"""The gauge on a battery in service: failing sensors on measured runs, and a simulated year."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from benchmarks.pages import markdown, write_table
from benchmarks.soc.campaigns import LADDERS, Campaign, cell_data, unseen_base

import socft
from socft import Model
from socft.api.labelled import Labelled
from socft.api.model import adapted
from socft.api.request import Request
from socft.deploy.runtime import runtime_of, samples_of
from socft.logs.run import CellData, Run
from socft.physics.cells.fleet import fleet_runs
from socft.physics.cells.virtual_cycler import BLOCK_S, Test, run_tests
from socft.physics.loads.programmes import drive, repeated
from socft_cards.record import DataSource

CELLS = ("lg-hg2", "panasonic-18650pf", "calce-inr18650-20r", "calce-a123-18650")
FAR_OUTSIDE, RUNS = 0.03, 6
DAY_S, AWAKE_S, OFFSET_C, FADE = 86_400, 18_000, 0.005, 0.15


def _model(base: str, runs: list[Run], capacity_Ah: float) -> Model:
    logs = Labelled(CellData(runs, capacity_Ah, [DataSource(name="runs")]))
    return adapted(socft.load(base), logs, Request(compare=False))


def _failures(run: Run, foreign: Run) -> Iterator[tuple[str, Run, np.ndarray]]:
    """Each failure, from two fifths of the way through the discharge, with the rows that it affects."""
    start_s = run.time_s[np.argmax(run.soc < run.soc[0] - 0.4 * np.ptp(run.soc))]
    after, everywhere = run.time_s >= start_s, np.ones(len(run), bool)
    lost = after & (run.time_s < start_s + 600)
    yield "None", run, everywhere
    yield "No voltage for 10 minutes", replace(run, voltage_V=np.where(lost, np.nan, run.voltage_V)), after
    yield "The current sticks at zero", replace(run, current_A=np.where(after, 0, run.current_A)), after
    yield "The current is reversed", replace(run, current_A=np.where(after, -1, 1) * run.current_A), after
    yield "Another cell's log", replace(foreign, capacity_Ah=run.capacity_Ah), np.ones(len(foreign), bool)


def failures(data: Path) -> None:
    found: dict[str, list[tuple[float, ...]]] = {}
    tests = {cell: Campaign(cell, "", "", "").runs(data, LADDERS[cell].test) for cell in CELLS}
    for cell, others in zip(CELLS, (CELLS[3], CELLS[2], CELLS[0], CELLS[1]), strict=True):
        campaign = LADDERS[cell].campaign(cell, "three runs")
        model = _model(
            unseen_base(data, cell), campaign.runs(data, campaign.train), cell_data(data, cell).capacity_Ah
        )
        runtime = runtime_of(model)
        for place in (np.arange(RUNS) + 0.5) / RUNS:
            run, foreign = (tests[name][int(place * len(tests[name]))] for name in (cell, others))
            for name, case, affected in _failures(run, foreign):
                given = runtime.estimate(case)
                outside = np.maximum(given.low - case.soc, case.soc - given.high) > FAR_OUTSIDE
                figures = np.abs(given.value - case.soc), given.status != 0, outside & (given.status == 0)
                found.setdefault(name, []).append(tuple(100 * x[affected].mean() for x in figures))
    rows = [[name, *(f"{x:.1f}" for x in np.mean(each, axis=0))] for name, each in found.items()]
    write_table(
        "soc", "failures", markdown(["Failure", "MAE", "Flagged, %", "`ok` and 3 points outside, %"], rows)
    )


def _day(
    number: int, soc: float, health: float, rng: np.random.Generator
) -> tuple[np.ndarray, dict[int, float]]:
    """Two trips and a charge, asleep between. It charges to about 80 %, and to full once a month."""
    parts, sleeps_s = [], {}
    for sleep_h in (9, 8, 1):
        sleeps_s[sum(map(len, parts)) // BLOCK_S] = 3600.0 * sleep_h
        if sleep_h > 1:
            load = repeated(drive(rng), 2400, rng)
            load = load * rng.uniform(0.1, 0.25) * 3600 / -load.sum() / health
            soc += load.sum() / 3600
        else:
            wanted = 1.25 if number % 30 == 0 else rng.uniform(0.75, 0.85)
            load = np.full(max(int((wanted - soc) * 3600 / (0.4 / health)), 0), 0.4 / health)
        part = np.r_[np.zeros(30), load, np.zeros(30)]
        parts.append(np.r_[part, np.zeros(-len(part) % BLOCK_S)])
    return np.concatenate(parts), sleeps_s


def year_of(cell: Run, rng: np.random.Generator) -> tuple[Run, np.ndarray]:
    """The log of a virtual cell of 1 Ah when new, and its true capacity in each row."""
    tests, lengths, soc = [], [], 0.8
    health = 1 - FADE * np.arange(365) / 364
    for number in range(365):
        demand, sleeps_s = _day(number, soc, health[number], rng)
        ambient_C = 20 - 8 * np.cos(2 * np.pi * number / 365)
        padded = np.r_[demand, np.zeros(AWAKE_S - len(demand))].astype(np.float32)
        tests.append(Test("", "", soc, padded, ambient_C, *cell.limits_V, 0.5, sleeps_s, after_a_charge=True))
        lengths.append(len(demand))
        soc = min(soc + demand.sum() / 3600, 1.0)
    days = run_tests(cell.model.take(np.zeros(365, int)), tests, rng, as_logged=False)
    days = [day.rows(slice(length)) for day, length in zip(days, lengths, strict=True)]
    time_s, voltage_V, rate, temperature_C, soc = (
        np.concatenate([getattr(day, name) for day in days])
        for name in ("time_s", "voltage_V", "current_A", "temperature_C", "soc")
    )
    capacity_Ah = np.repeat(health, lengths)
    time_s = time_s + np.repeat(np.arange(365) * DAY_S, lengths)
    noise_V = rng.normal(0, 5e-4, len(soc))
    return Run(
        "year", time_s, voltage_V + noise_V, rate * capacity_Ah + OFFSET_C, temperature_C, 1.0, soc=soc
    ), capacity_Ah


def _charge_of(cell: Run) -> Run:
    demand = np.r_[np.zeros(60), np.full(10_740, 0.5)].astype(np.float32)
    test = Test("charge", cell.cell, 0.05, demand, 25.0, *cell.limits_V, 0.5)
    return next(run_tests(cell.model, [test], np.random.default_rng(0)))


def year(data: Path) -> None:
    runs, rows = list(fleet_runs(20, 4, seed=20_000, campaigns=1.0)), []
    names = [name for name in dict.fromkeys(run.cell for run in runs) if "LFP" in name][:3]
    for number, name in enumerate(names, 1):
        own = [run for run in runs if run.cell == name]
        log, capacity_Ah = year_of(own[0], np.random.default_rng(0))
        for title, train in {
            "3 runs": own[1:],
            "3 runs and a charge": [*own[1:], _charge_of(own[0])],
        }.items():
            runtime = runtime_of(_model("soc-base", train, 1.0))
            given, _ = runtime.resume(runtime.cold_state(), samples_of(log, runtime.config), 1.0)
            inside = (given.low <= log.soc.clip(0, 1)) & (log.soc.clip(0, 1) <= given.high)
            error = np.abs(given.value - log.soc).mean()
            figures = error, given.capacity_Ah[-1] / capacity_Ah[-1] - 1, inside.mean()
            rows.append([number, title, *(f"{100 * x:.1f}" for x in figures)])
    header = ["Cell", "Adapted on", "MAE", "Capacity's error at the end, %", "Inside the interval, %"]
    write_table("soc", "year", markdown(header, rows, labels=2))
