from dataclasses import replace

import numpy as np
import pytest

from socft import ModelError
from socft.learning.evaluation.calibration import (
    WIDENING_PER_K,
    HeldOut,
    calibrate,
    calibrate_folds,
    tempered,
    widened_for_twins,
)
from socft.learning.evaluation.scoring import evaluate, outcomes, results
from socft.learning.evaluation.validity import range_warnings, valid_range
from socft.logs.run import Run
from socft.logs.split import folds
from socft.registry import task_named
from socft.store.config import Interval

SOC = task_named("soc")


def flat_run(temperature_C=25.0, rows=100, **fields):
    ones = np.ones(rows)
    time_s, soc = np.arange(rows, dtype=float), np.linspace(1, 0.2, rows)
    return Run(f"{temperature_C:g}C", time_s, 3.7 * ones, -ones, temperature_C * ones, 2.0, soc=soc, **fields)


def test_errors_are_means_over_runs_however_long_each_is():
    runs = [flat_run(0.4, rows=1000), flat_run(26, rows=20)]
    full = evaluate(lambda run: run.soc + (0.01 if run.name == "0.4C" else -0.03), SOC, runs)[0]
    assert (full.scenario, full.errors.mae, full.errors.rmse, full.errors.max) == ("full", 2, 2, 3)
    assert {at_C: errors.mae for at_C, errors in full.by_temperature_C.items()} == {0: 1, 25: 3}


def test_rows_outside_the_mask_are_not_scored():
    run = flat_run(mask=np.arange(100) >= 90)
    found = evaluate(lambda case: np.where(case.mask, case.soc, 5.0), SOC, [run])
    assert {result.errors.max for result in found} == {0}


def test_an_estimate_that_is_not_a_number_is_refused_rather_than_skipped():
    with pytest.raises(ModelError, match="no finite estimate for 25C"):
        evaluate(lambda run: np.where(run.time_s > 50, np.nan, run.soc), SOC, [flat_run()])


def noisy(size, seed):
    rng = np.random.default_rng(seed)
    return lambda run: (run.soc + size * rng.normal(size=len(run)), np.full(len(run), 0.01))


def test_a_calibrated_interval_covers_nine_in_ten_new_rows():
    runs = [flat_run(rows=5000)]
    valid = valid_range(runs)
    interval = calibrate(outcomes(noisy(0.03, 0), SOC, runs, ["wake"]), valid)
    fresh = [outcome.within(interval, valid) for outcome in outcomes(noisy(0.03, 1), SOC, runs)]
    assert interval.scale == pytest.approx(3 * 1.645, rel=0.03)
    assert results(fresh, SOC, "adapted")[1].coverage == pytest.approx(0.9, abs=0.015)


def test_a_fold_that_extrapolates_does_not_inflate_the_interval_inside_the_range():
    cold = outcomes(noisy(0.01 * (1 + 30 * WIDENING_PER_K), 0), SOC, [flat_run(-5, rows=5000)], ["wake"])
    interval = calibrate_folds([HeldOut(cold, valid_range([flat_run(25)]))])
    assert interval.scale == pytest.approx(1.645, rel=0.03)


def test_a_task_can_put_a_floor_under_the_scale():
    scored = outcomes(noisy(0.001, 0), SOC, [flat_run()])
    assert calibrate_folds([HeldOut(scored, valid_range([flat_run()]))], least_scale=2.0).scale == 2.0


def test_each_signal_outside_the_range_gets_a_warning_and_a_spike_gets_none():
    valid = valid_range([flat_run(20), flat_run(30)])
    inside = flat_run(25, rows=1000)
    assert not range_warnings(replace(inside, voltage_V=np.r_[4.5, inside.voltage_V[1:]]), valid)
    cold, hard = range_warnings(replace(flat_run(-10), current_A=np.full(100, -6.0)), valid)
    assert "temperature reaches -10 °C" in cold
    assert "current reaches -3C" in hard


def test_many_runs_share_three_folds_and_each_is_held_out_once():
    runs = [flat_run(at_C) for at_C in range(0, 40, 5)]
    split = folds(runs)
    assert len(split) == 3
    assert sorted(run.name for fold in split for run in fold.test) == sorted(run.name for run in runs)
    assert not any(set(fold.train) & set(fold.test) for fold in split)


def test_a_cell_is_never_on_both_sides_of_a_fold():
    runs = [flat_run(cell=cell) for cell in "aabbccdd"]
    for fold in folds(runs, "cell"):
        assert not {run.cell for run in fold.train} & {run.cell for run in fold.test}


def test_the_blocks_of_a_single_run_are_each_held_out_once():
    split = folds([flat_run()])
    assert (sum(fold.test[0].usable.astype(int) for fold in split) == 1).all()
    assert not any((fold.train[0].usable & fold.test[0].usable).any() for fold in split)


def test_the_networks_own_scale_counts_for_less_as_the_runs_grow():
    from_folds = Interval(scale=8.0)
    scales = [tempered(from_folds, 2.0, runs).scale for runs in (2, 3, 40)]
    assert scales[1] == pytest.approx(4.0)
    assert 2.0 < scales[0] < scales[1] < 7.0 < scales[2] < 8.0


def test_twins_of_several_temperatures_widen_faster_than_those_of_one():
    usual = Interval(widening_per_K=WIDENING_PER_K)
    assert widened_for_twins(usual, [flat_run(25), flat_run(30)]) == usual
    assert widened_for_twins(usual, [flat_run(25), flat_run(0)]).widening_per_K > 2 * WIDENING_PER_K
