from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import torch

import socft
from socft.deploy.charges import whole_charges
from socft.learning.evaluation.scoring import evaluate
from socft.learning.fitting import Settings, adapt_network
from socft.logs import read_logs
from socft.logs.split import folds
from socft.physics.cells.ageing import aged_fleet
from socft.soh.charges import window
from socft.soh.controls import fit_ridge
from socft.soh.history import pooled
from socft.soh.life import estimate_charges, plot_life, soh_by_row
from socft.soh.networks.windows import window_errors
from socft.soh.steps import Grid
from socft.soh.task import ByCheckups, StateOfHealth
from support.aged import aged_runs, cycler_log

TASK = StateOfHealth()
FADE = np.linspace(0.98, 0.74, 13)


@pytest.fixture(scope="module")
def model():
    return socft.load("soh-base").adapt(cycler_log(FADE), capacity_Ah=2.0, compare=False)


@pytest.fixture(scope="module")
def siblings():
    runs = aged_runs(cells=3, checkups=24, seed=1003)
    return [run for run in runs if run.cell == "aged-0"], [run for run in runs if run.cell != "aged-0"]


def mae(estimator, runs):
    return evaluate(estimator, TASK, runs)[0].errors.mae


def test_ridge_beats_the_mean_label(siblings):
    train, test = siblings
    mean = np.array([np.mean([run.soh for run in train])])
    assert mae(fit_ridge(train), test) < 0.7 * mae(lambda _: mean, test)


@pytest.mark.parametrize("chemistry", ["NMC", "LFP", "LTO"])
def test_no_case_is_a_whole_charge_or_tells_soh_by_its_length(chemistry):
    runs = aged_runs(chemistry=chemistry, checkups=24)
    cases = [(name, case) for number, run in enumerate(runs) for name, case in TASK.cases(run, number)]
    assert {"partial", "deep", "top-up"} <= {name for name, _ in cases}
    assert all((case.current_A > 0).all() and case.charged_Ah()[-1] <= 0.75 * case.soh for _, case in cases)
    lengths = [case.charged_Ah()[-1] for name, case in cases if name == "partial"]
    assert lengths == pytest.approx([0.3] * len(runs), abs=0.012)


def test_no_case_of_a_charge_with_steps_a_tail_and_rests_holds_most_of_the_capacity():
    runs = list(aged_fleet(range(6), seed=5, cells=2, checkups=6, varied=True))
    cases = [(name, case) for number, run in enumerate(runs) for name, case in TASK.cases(run, number)]
    assert all((case.current_A >= 0).all() and case.charged_Ah()[-1] <= 0.75 * case.soh for _, case in cases)
    for scenario, size in (("deep", 0.5), ("top-up", 0.3)):
        lengths = [case.charged_Ah()[-1] for name, case in cases if name == scenario]
        assert lengths and lengths == pytest.approx([size] * len(lengths), abs=0.012)


def test_an_estimate_reads_nothing_but_its_own_signals(model, siblings):
    run = siblings[1][5]
    disguised = replace(run, name="x", cell="y", soh=0.1, cycle=9999.0, time_s=run.time_s + 1e6)
    assert model.network.estimate(disguised).value == pytest.approx(
        model.network.estimate(run).value, abs=1e-5
    )


@pytest.mark.parametrize("history", [False, True])
def test_later_charges_change_no_earlier_estimate(model, history):
    whole, early = (model.predict(cycler_log(life), history=history) for life in (FADE, FADE[:4]))
    assert early.equals(whole[:4])


def test_folds_and_subsets_keep_cells_whole():
    runs = aged_runs(cells=4)
    for fold in folds(runs, TASK.split_by):
        assert not {run.cell for run in fold.train} & {run.cell for run in fold.test}
    assert TASK.amount(TASK.subset(runs, 0.5, np.random.default_rng(0))) == 2
    fewer = ByCheckups().subset(runs, 0.25, np.random.default_rng(0))
    assert (len(fewer), TASK.amount(fewer)) == (12, 4)


def test_each_charge_of_a_log_gets_an_estimate_inside_its_interval(model, tmp_path):
    life = [0.93, 0.85, 0.79]
    table = model.predict(cycler_log(life))
    assert table["soh"].to_list() == pytest.approx(life, abs=0.015)
    assert ((table["soh_low"] < table["soh"]) & (table["soh"] < table["soh_high"])).all()
    plot_life(table, tmp_path / "life.png")
    assert (tmp_path / "life.png").read_bytes().startswith(b"\x89PNG")


def test_a_narrow_window_or_another_rate_widens_the_interval(siblings):
    train, test = siblings
    network = adapt_network(socft.load("soh-base").network, train, Settings(), 0).network
    wide, narrow = window(test[8], 3.8, 4.1), window(test[8], 4.03, 4.1)
    faster = replace(wide, current_A=2 * wide.current_A, time_s=wide.time_s / 2)
    assert network.estimate(wide).spread < min(network.estimate(run).spread for run in (narrow, faster))


def test_a_short_charge_gets_a_reason_and_no_number(model):
    short = cycler_log([0.9]).filter(pl.col("current_A") > 0)[30:32]
    found = estimate_charges(model, whole_charges(model), read_logs(short)[0])
    assert found.table.is_empty()
    assert "too short" in found.refusals[0]


def test_the_stream_finds_the_same_charges_and_holds_its_estimate_between_them(model):
    frame = cycler_log([0.93, 0.8])
    run, state, values = read_logs(frame)[0].as_run(2.0, 25), torch.zeros(1, model.network.state_size), []
    rows = torch.tensor(np.c_[run.step_s, run.voltage_V, run.c_rate, run.temperature_C], dtype=torch.float32)
    with torch.no_grad():
        for row in rows[:, None]:
            value, spread, state = model.network.step(state, row[:, 0], row[:, 1:])
            values.append(float(value) if spread > 0 else np.nan)
    at_rests = np.array(values)[run.current_A == 0]
    assert np.isnan(values[0])
    assert at_rests == pytest.approx(model.predict(frame)["soh"].to_numpy(), abs=1e-4)


def test_soh_for_soc_is_one_until_a_charge_has_been_read(model):
    soh = soh_by_row(model, whole_charges(model), read_logs(cycler_log([0.8, 0.8]))[0])
    assert (soh[:68] == 1).all()
    assert soh[68:] == pytest.approx(0.8, abs=0.02)


def test_history_averages_noise_and_follows_the_fade():
    truth = np.linspace(1, 0.8, 200)
    soh = truth + np.random.default_rng(0).normal(0, 0.01, 200)
    table = pl.DataFrame(
        {"cycle": np.arange(200.0), "soh": soh, "soh_low": soh - 0.02, "soh_high": soh + 0.02}
    )
    assert np.abs(pooled(table)["soh"].to_numpy() - truth).mean() < 0.5 * np.abs(soh - truth).mean()


def test_the_chosen_window_is_the_one_that_fades_with_the_capacity():
    template, voltage_V = aged_runs()[0], np.linspace(3.5, 4.1, 110)
    runs = []
    for soh in FADE:
        density = np.where((voltage_V > 3.79) & (voltage_V < 3.9), soh, 1.0)
        runs.append(replace(template, voltage_V=voltage_V, time_s=30 * np.cumsum(density), soh=soh))
    grid = Grid(np.arange(3.52, 4.09, 0.01), 0.0, 1.0)
    assert 3.79 <= grid.voltage_V[window_errors(grid, runs)[1].argmin()] <= 3.82


def test_a_charge_unlike_any_reference_gets_a_bounded_estimate_and_a_wide_interval(siblings):
    train, test = siblings
    network = adapt_network(socft.load("soh-base").network, train, Settings(), 0).network
    estimate = network.estimate(replace(test[8], time_s=30 * test[8].time_s))
    assert 0.2 < estimate.value < 1.3
    assert 0.05 < estimate.spread <= 0.25
