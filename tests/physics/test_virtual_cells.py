from dataclasses import replace

import numpy as np
import pytest

from socft.physics.cells.electrodes import CHEMISTRIES, random_open_circuit_V
from socft.physics.cells.fleet import fleet_runs
from socft.physics.cells.samples import as_load, load_of, sample_of
from socft.physics.cells.twin_fit import fit_twins
from socft.physics.cells.twins import twin_runs
from socft.physics.cells.virtual_cell import DRAWS, SOC_GRID, Cells
from socft.physics.cells.virtual_cycler import Test as Programme
from socft.physics.cells.virtual_cycler import run_tests


def cycle(demand, ambient_C=25.0, start=1.0, chemistry="NMC", seed=0):
    rng = np.random.default_rng(seed)
    curve_V, lower_V, upper_V = random_open_circuit_V(chemistry, SOC_GRID, rng)
    cells = Cells.from_draws(0.7 * rng.standard_normal((1, DRAWS)), curve_V[None])
    test = Programme("run", "cell", start, np.float32(demand), ambient_C, lower_V, upper_V)
    return next(run_tests(cells, [test], np.random.default_rng(1))), lower_V, upper_V


def pulsed(seconds=4800, seed=0):
    return -np.repeat(np.random.default_rng(seed).uniform(-0.4, 1.7, seconds // 20), 20)


@pytest.mark.parametrize("chemistry", CHEMISTRIES)
def test_every_chemistry_rises_from_its_lower_limit_to_its_upper(chemistry):
    for seed in range(20):
        soc = np.linspace(0, 1, 101)
        volts, lower_V, upper_V = random_open_circuit_V(chemistry, soc, np.random.default_rng(seed))
        assert (np.diff(volts) > 0).all()
        assert lower_V - 0.001 <= volts[0] < volts[-1] <= upper_V
        assert volts[-1] > upper_V - 0.03


def test_a_charge_ends_in_constant_voltage_with_a_falling_current():
    run, _, upper_V = cycle(np.ones(5400), start=0.1)
    assert run.current_A[100] == 1
    assert run.current_A[-1] < 0.1
    assert np.abs(run.voltage_V[-1500:] - upper_V).max() < 0.02
    assert run.soc[-1] > 0.95


def test_a_cold_cell_sags_more_and_gives_less():
    (cold, *_), (warm, lower_V, _) = (cycle(-np.ones(4200), ambient_C) for ambient_C in (-15.0, 30.0))
    assert cold.voltage_V[600] < warm.voltage_V[600] - 0.1
    assert cold.soc[-1] > warm.soc[-1] + 0.05
    assert warm.voltage_V[-1] == pytest.approx(lower_V, abs=0.15)


def test_a_seed_gives_the_same_fleet_and_its_labels_follow_the_charge():
    first, again = (list(fleet_runs(2, 3, seed=5)) for _ in range(2))
    assert all(np.array_equal(a.voltage_V, b.voltage_V) for a, b in zip(first, again, strict=True))
    assert len({run.cell for run in first}) == 2
    for run in first:
        assert np.abs(run.soc - run.soc[0] - run.charged_Ah()).max() < 0.02


@pytest.fixture(scope="module")
def fitted():
    run = cycle(pulsed(), chemistry="LFP", seed=3)[0]
    return run, fit_twins([run], 12, np.random.default_rng(0))


def test_twins_find_the_chemistry_and_predict_another_load(fitted):
    _, twins = fitted
    other = cycle(pulsed(3600, seed=1), chemistry="LFP", seed=3)[0]
    assert twins.chemistry == "LFP"
    assert np.abs(twins.cells.voltage_V(as_load(load_of(other))) - other.voltage_V).mean() < 0.01


def test_twins_disagree_only_where_nothing_was_measured(fitted):
    run, twins = fitted
    load = as_load(load_of(run))
    cold = load._replace(temperature_C=load.temperature_C - 35)
    warm_V, cold_V = (np.median(twins.cells.voltage_V(each).std(axis=0)) for each in (load, cold))
    assert cold_V > 10 * warm_V


def test_twin_runs_reach_temperatures_that_were_not_tested(fitted):
    run, twins = fitted
    starts_C = [each.temperature_C[0] for each in twin_runs(twins, [run], 8, np.random.default_rng(0))]
    assert min(starts_C) < -5 and max(starts_C) > 35


def test_most_twin_runs_discharge_about_as_hard_as_the_measured_one(fitted):
    run, twins = fitted
    gentle = cycle(0.4 * pulsed(), chemistry="LFP", seed=3)[0]

    def median_rate(measured):
        simulated = twin_runs(twins, [measured], 20, np.random.default_rng(0))
        return np.median([each.c_rate[:2000].mean() for each in simulated])

    assert median_rate(run) == pytest.approx(run.c_rate.mean(), rel=0.35)
    assert median_rate(gentle) == pytest.approx(gentle.c_rate.mean(), rel=0.35)


def test_the_discrepancy_learns_what_no_virtual_cell_does():
    def with_bump(run):
        """At one SOC, the resistance is half as much again."""
        near = np.exp(-(((run.soc - 0.6) / 0.08) ** 2))
        return replace(run, voltage_V=run.voltage_V + 0.025 * near * run.c_rate)

    run, other = (with_bump(cycle(pulsed(seed=seed))[0]) for seed in (0, 1))
    twins = fit_twins([run], 8, np.random.default_rng(0))
    plain_V = twins.cells.voltage_V(as_load(load_of(other))) - other.voltage_V
    mended_V = plain_V + [twins.discrepancy.voltage_V(twin, other) for twin in range(8)]
    at_bump = np.abs(other.soc - 0.6) < 0.15
    assert mended_V[:, at_bump].mean(axis=0).std() < 0.7 * plain_V[:, at_bump].mean(axis=0).std()


def test_a_hard_drive_that_ends_in_a_slow_recovery_is_fitted_with_its_own_chemistry():
    run = cycle(np.r_[2.5 * pulsed(2100), np.zeros(3600)], chemistry="LFP", seed=3)[0]
    ended = np.flatnonzero(run.c_rate)[-1]
    resting = np.arange(1.0, 3601)
    recovery = {
        "time_s": run.time_s[ended] + resting,
        "voltage_V": 2.9 - 0.5 / (1 + resting / 60),
        "current_A": 0 * resting,
        "temperature_C": 25 + 0 * resting,
        "soc": run.soc[ended] + 0 * resting,
    }
    run = replace(
        run, **{name: np.r_[getattr(run, name)[: ended + 1], more] for name, more in recovery.items()}
    )
    twins = fit_twins([run], 4, np.random.default_rng(0))
    drive = run.rows(slice(ended - 200))
    assert twins.chemistry == "LFP"
    assert np.abs(twins.cells.voltage_V(as_load(load_of(drive))) - drive.voltage_V).mean() < 0.015


def test_a_battery_far_from_every_virtual_cell_is_not_left_at_the_prior():
    run = cycle(np.r_[np.zeros(600), np.full(8400, -0.4), np.zeros(1800)])[0]
    battery = replace(run, voltage_V=12 + 1.5 * (run.voltage_V - 3.7) + 1.2 * run.c_rate)
    assert fit_twins([battery], 4, np.random.default_rng(0)).error_V < 0.03


def test_the_seconds_after_a_step_are_sampled_more_than_a_steady_load():
    run = cycle(np.r_[np.zeros(30), np.full(3000, -1.0), np.zeros(30)], start=0.95)[0]
    load = sample_of([run], np.random.default_rng(0)).load
    early, late = (np.sum(np.abs(load.soc - middle) < 0.02) for middle in (0.925, 0.3))
    assert early > 1.5 * late


def test_a_lifelike_cell_polarises_more_towards_the_end_of_a_charge_and_less_at_its_start():
    curve_V = random_open_circuit_V("NMC", SOC_GRID, np.random.default_rng(0))[0]
    plain, lifelike = (Cells.from_draws(np.zeros((1, DRAWS)), curve_V, lifelike=x) for x in (False, True))

    def added_V(rate, start):
        run = cycle(np.full(6000, rate), start=start)[0]
        load = as_load(load_of(run))
        added = (lifelike.voltage_V(load) - plain.voltage_V(load))[0]
        return [added[np.abs(run.soc - soc).argmin()] for soc in (0.25, 0.8)]

    low_V, high_V = added_V(0.5, 0.05)
    assert low_V < -0.003 and high_V > 0.008
    assert np.abs(added_V(-0.5, 1.0)).max() < 0.002


def test_campaigns_change_a_fleets_tests_but_not_its_cells():
    usual, campaigns = (list(fleet_runs(3, 4, seed=5, campaigns=share)) for share in (0.0, 1.0))
    assert [run.cell for run in usual] == [run.cell for run in campaigns]
    assert sum(run.soc[-1] < 0.4 for run in campaigns) > sum(run.soc[-1] < 0.4 for run in usual)
