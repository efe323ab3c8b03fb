"""The gauge on a battery that sleeps, ages and loses its sensors."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from socft.learning.network import NO_VOLTAGE
from socft.logs.run import Run, pauses
from socft.soc.gauge.state import PLACES, SIZE
from socft.store.outputs import PER_ROW, STATUSES


def rows_of(network, run, state=None):
    """Every output of each row by name, and the last state."""
    signals = torch.tensor(np.array([run.step_s, run.voltage_V, run.c_rate, run.temperature_C])).float()
    state, parts = torch.zeros(SIZE) if state is None else state, []
    with torch.no_grad():
        for piece in signals.tensor_split(np.flatnonzero(pauses(run.step_s)).tolist(), 1):
            soc, spread, state, *rest = network.rows(state, *piece)
            parts.append(torch.stack([soc, spread, *rest]))
    return dict(zip(("soc", "spread", *PER_ROW), torch.cat(parts, 1).numpy(), strict=True)), state


def after_a_rest(bench, state, seconds, voltage_V):
    """The estimate at the first row after a sleep, and a minute later."""
    row = torch.tensor([[voltage_V, 0.0, 20.0]])
    with torch.no_grad():
        for step_s in (seconds, 20.0, 20.0, 20.0):
            soc, spread, state = bench.network.step(state, torch.tensor([step_s]), row)
    return soc.item(), spread.item()


def test_a_sound_run_is_followed_closely_and_hardly_flagged(bench):
    given, _ = rows_of(bench.network, bench.run.rows(slice(1500, None)))
    assert np.abs(given["soc"] - bench.run.soc[1500:]).mean() < 0.01
    assert np.mean(given["status"] != 0) < 0.1


@pytest.mark.parametrize("sleep_s", [900.0, 86_400.0, 5e6])
def test_a_known_soc_outlasts_a_sleep_on_a_plateau(bench, sleep_s):
    network = bench.adapted(bench.base, bench.drives(bench.lfp, (20,), seed=0))
    half_V = bench.lfp.model.open_circuit_V[0, 150] - bench.lfp.model.traits["hysteresis_V"][0, 0] / 2
    rest = torch.tensor([[half_V, 0.0, 20.0]])
    told, cold = torch.zeros(1, SIZE), torch.zeros(1, SIZE)
    told[0, PLACES["told_soc"]], told[0, PLACES["told_spread"]] = 0.45, 0.005
    with torch.no_grad():
        for step_s in (0.0, sleep_s):
            soc, spread, told = network.step(told, torch.tensor([step_s]), rest)
        _, cold_spread, _ = network.step(cold, torch.zeros(1), rest)
    assert soc.item() == pytest.approx(0.45, abs=0.015)
    assert spread.item() < cold_spread.item() / 2


def test_a_charge_during_a_sleep_is_found_from_the_rested_voltage(bench):
    _, state = rows_of(bench.network, bench.run.rows(slice(4000)))
    with torch.no_grad():
        state = bench.network.step(state[None], torch.ones(1), torch.tensor([[3.65, 0.0, 20.0]]))[2]
    soc, _ = after_a_rest(bench, state, 30_000.0, float(bench.nmc.model.open_circuit_V[0, 250]))
    assert bench.run.soc[4000] < 0.7 and soc == pytest.approx(0.9, abs=0.04)


def test_a_gap_under_load_is_recovered_from(bench):
    broken = bench.run.rows(np.r_[:2000, 3500 : len(bench.run)])
    assert np.abs(rows_of(bench.network, broken)[0]["soc"] - broken.soc)[2300:].mean() < 0.015


def test_it_learns_a_lost_capacity(bench):
    given, _ = rows_of(bench.network, replace(bench.run, current_A=0.82 * bench.run.current_A))
    assert given["capacity_share"][-1] == pytest.approx(0.82, abs=0.04)
    assert rows_of(bench.network, bench.run)[0]["capacity_share"][-1] == pytest.approx(1, abs=0.025)


@pytest.mark.parametrize(("factor", "status"), [(0, "current_stuck"), (-1, "current_reversed")])
def test_a_failed_current_sensor_is_named(bench, factor, status):
    run = bench.run
    given, _ = rows_of(
        bench.network, replace(run, current_A=np.where(run.time_s > 3000, factor, 1) * run.current_A)
    )
    assert np.mean(given["status"][3200:5500] == STATUSES.index(status)) > 0.7
    assert given["spread"][3200:5500].mean() > 3 * given["spread"][2900]


def test_a_stuck_current_stays_flagged_through_a_stop_but_not_for_ever(bench):
    run = bench.run
    calm_V = np.where(run.time_s > 4000, run.voltage_V[4000], run.voltage_V)
    given, _ = rows_of(
        bench.network, replace(run, voltage_V=calm_V, current_A=(run.time_s <= 3000) * run.current_A)
    )
    is_stuck = given["status"] == STATUSES.index("current_stuck")
    assert is_stuck[3900:4280].all() and not is_stuck[5000:].any()


def test_a_coarse_voltage_that_flickers_at_rest_is_no_stuck_current(bench):
    time_s = 10.0 * np.arange(200)
    rest = Run("rest", time_s, 3.8 + 0.011 * (np.arange(200) % 2), 0 * time_s - 0.01, 0 * time_s, 1.0)
    assert STATUSES.index("current_stuck") not in rows_of(bench.network, rest)[0]["status"]


def test_the_log_of_another_chemistry_is_flagged(bench):
    given, _ = rows_of(bench.network, bench.drives(bench.lfp, (20,), seed=1)[0])
    assert np.mean(given["status"] == STATUSES.index("mismatch")) > 0.7


def test_it_counts_on_without_the_voltage(bench):
    run = bench.run
    state = rows_of(bench.network, run.rows(slice(3000)))[1][None]
    with torch.no_grad():
        for row in range(3009, 3600, 10):
            blind = torch.tensor([[NO_VOLTAGE, run.c_rate[row - 9 : row + 1].mean(), 20.0]])
            soc, _, state = bench.network.step(state, torch.tensor([10.0]), blind)
    assert run.soc[3000] - run.soc[3599] > 0.03
    assert soc.item() == pytest.approx(run.soc[3599], abs=0.01)
    assert state[0, PLACES["status"]] == STATUSES.index("no_voltage")
