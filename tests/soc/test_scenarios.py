import numpy as np
import pytest

from socft.logs.run import GAP_S, Run
from socft.soc.kalman import fit_ekf
from socft.soc.scenarios import cases


def run_of(*parts):
    rate = np.concatenate(parts)
    time_s, soc = np.arange(len(rate), dtype=float), 1 + np.cumsum(rate) / 3600
    return Run("run", time_s, 3.4 + 0.7 * soc + 0.05 * rate, rate, np.full(len(rate), 25.0), 1.0, soc=soc)


DRIVE, REST = np.resize(np.repeat([-2.0, 0, -0.5, 0.3], 15), 2400), np.zeros(3000)


def named(run, scenario):
    return [case for name, case in cases(run, 0) if name == scenario]


def test_a_drive_alone_allows_no_charge_steady_or_parked_case():
    assert {name for name, _ in cases(run_of(DRIVE), 0)} == {"full", "wake", "fault", "gap"}


def test_wake_starts_under_load_however_long_the_rests_are():
    starts = [case.c_rate[0] for case in named(run_of(REST, DRIVE, REST, np.full(2000, 0.5)), "wake")]
    assert len(starts) == 4 and max(starts) < -0.1


def test_charge_and_steady_cases_stay_inside_their_step():
    run = run_of(np.full(2000, -1.0), REST, np.full(2000, 0.5), REST)
    assert [set(case.c_rate) for case in named(run, "steady")] == [{-1.0}] * 4
    assert [set(case.c_rate) for case in named(run, "charge")] == [{0.5}] * 4


def test_only_the_rows_after_a_gap_are_scored():
    (case,) = named(run_of(DRIVE), "gap")
    assert case.step_s[case.usable][0] == case.step_s.max() > 400 and not case.usable[0]


def test_a_short_rest_becomes_a_sleep_that_hides_no_charge():
    run = run_of(DRIVE, np.zeros(300), DRIVE)
    (case,) = named(run, "parked")
    assert np.sum(case.step_s > GAP_S) == 1
    assert case.charged_Ah()[-1] == pytest.approx(run.charged_Ah()[-1])


def test_the_kalman_filter_remembers_over_a_sleep():
    ekf, (parked,) = fit_ekf([run_of(DRIVE, DRIVE)]), named(run_of(DRIVE, REST, DRIVE), "parked")
    woke = int(parked.step_s.argmax())
    parked.voltage_V[woke:] += 0.015
    remembered, cold = ekf(parked)[woke + 5], ekf(parked.rows(slice(woke, None)))[5]
    assert abs(remembered - parked.soc[woke + 5]) < 0.7 * abs(cold - parked.soc[woke + 5])
