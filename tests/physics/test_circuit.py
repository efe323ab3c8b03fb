from dataclasses import replace

import numpy as np
import pytest

from socft.errors import LogError
from socft.logs.public import public_runs
from socft.physics.circuit.fitting import fit_circuit
from socft.physics.circuit.lag import lagged
from socft.physics.circuit.thevenin import OCV_KNOTS, OHMIC
from socft.soc.kalman import fit_adaptive_ekf, fit_ekf
from support.circuits import circuit_run, plateau_ocv_V, sloped_ocv_V


@pytest.fixture(scope="module")
def training():
    return [circuit_run(0.0, seed=1), circuit_run(25.0, seed=2)]


@pytest.fixture(scope="module")
def ekf(training):
    return fit_ekf(training)


def rmse_mV(circuit, run):
    return 1000 * np.sqrt(np.mean((circuit.voltage_V(run, run.soc) - run.voltage_V) ** 2))


def mae_points(estimator, run):
    return 100 * np.abs(estimator(run) - run.soc).mean()


def woken(run, share):
    return run.rows(slice(int(share * len(run)), None))


def test_a_lag_follows_a_step_exactly_on_uneven_rows():
    step_s = np.r_[0, np.random.default_rng(0).choice([0.1, 1.0, 45.0], 50)]
    expected = 2 * (1 - np.exp(-np.cumsum(step_s)[:, None] / [3.0, 200.0]))
    np.testing.assert_allclose(lagged(np.full(51, 2.0), step_s, (3.0, 200.0)), expected, atol=1e-12)


def test_a_fitted_circuit_gives_the_voltage_between_its_temperatures(training):
    assert rmse_mV(fit_circuit(training, pairs=3), circuit_run(12.0, seed=3)) < 10


def test_a_second_pair_fits_a_two_pair_cell_better(training):
    one, two = (rmse_mV(fit_circuit(training, pairs), circuit_run(0.0, seed=3)) for pairs in (1, 2))
    assert two < 0.7 * one


def test_the_fit_finds_the_open_circuit_voltage(ekf):
    inner = (OCV_KNOTS > 0.1) & (OCV_KNOTS < 0.95)
    np.testing.assert_allclose(ekf.circuit.ocv_V[inner], sloped_ocv_V(OCV_KNOTS[inner]), atol=0.02)


def test_noise_gives_no_falling_ocv_or_negative_resistance():
    run = circuit_run(ocv_V=plateau_ocv_V)
    noise_V = np.random.default_rng(0).normal(0, 0.05, len(run))
    circuit = fit_circuit([replace(run, voltage_V=run.voltage_V + noise_V)], pairs=3)
    assert np.diff(circuit.ocv_V).min() >= 0
    assert circuit.tables[OHMIC:].min() >= 0


def test_masked_rows_do_not_reach_the_filter():
    run = circuit_run()
    mask = np.arange(len(run)) // 50 % 2 == 0
    spoilt = replace(run, voltage_V=np.where(mask, run.voltage_V, 9.0), soc=np.where(mask, run.soc, 0.5))
    clean, dirty = (fit_ekf([replace(each, mask=mask)]) for each in (run, spoilt))
    np.testing.assert_array_equal(clean(run), dirty(run))


@pytest.mark.parametrize("rows", [slice(1), slice(5), slice(10, 25)])
def test_a_few_rows_at_rest_or_at_one_current_still_give_a_filter(rows):
    run = circuit_run()
    soc = fit_ekf([run.rows(rows)])(run)
    assert ((soc >= 0) & (soc <= 1)).all()


def test_runs_without_labels_are_refused():
    with pytest.raises(LogError, match="SOC is known"):
        fit_ekf([replace(circuit_run(), soc=None)])


@pytest.mark.parametrize("fit", [fit_ekf, fit_adaptive_ekf])
@pytest.mark.parametrize("share", [0.0, 0.2, 0.5, 0.8])
def test_the_filter_finds_the_soc_from_a_cold_start_under_load(training, fit, share):
    assert mae_points(fit(training), woken(circuit_run(10.0, seed=4), share)) < 1.5


def test_one_run_at_one_temperature_serves_in_the_cold():
    assert mae_points(fit_ekf([circuit_run(25.0)]), woken(circuit_run(0.0, seed=4), 0.3)) < 3


@pytest.mark.parametrize("share", [0.15, 0.35, 0.55])
def test_a_cold_start_on_a_plateau_converges(share):
    estimator = fit_ekf([circuit_run(seed=seed, ocv_V=plateau_ocv_V) for seed in (0, 1)])
    run = woken(circuit_run(seed=4, ocv_V=plateau_ocv_V), share)
    assert np.abs(estimator(run) - run.soc)[-100:].max() < 0.03


def test_a_wrong_initial_soc_is_corrected(ekf):
    run = woken(circuit_run(seed=4), 0.3)
    assert np.abs(replace(ekf, initial_soc=0.1)(run) - run.soc)[150:].max() < 0.03


def test_the_filter_beats_counting_under_a_current_offset(ekf):
    run = circuit_run(seed=4)
    biased = replace(run, current_A=run.current_A + 0.1)
    counted = mae_points(lambda case: 1 + case.charged_Ah() / case.capacity_Ah, biased)
    assert mae_points(ekf, biased) < 0.8 * counted


def test_a_charge_during_a_gap_is_noticed(ekf):
    first, second = circuit_run(seed=4), woken(circuit_run(seed=5), 0.2)
    signals = ("voltage_V", "current_A", "temperature_C", "soc")
    joined = {name: np.r_[getattr(first, name), getattr(second, name)] for name in signals}
    run = replace(first, time_s=np.r_[first.time_s, second.time_s + 1e5], **joined)
    assert np.abs(ekf(run) - run.soc)[len(first) + 150 :].max() < 0.03


@pytest.mark.parametrize("rows", [1, 2, 7, 303])
def test_an_estimate_uses_no_later_row_and_no_label(ekf, rows):
    run = woken(circuit_run(seed=4), 0.3)
    np.testing.assert_allclose(ekf(replace(run.rows(slice(rows)), soc=None)), ekf(run)[:rows], atol=1e-9)


def test_the_filter_follows_a_measured_cell(shared_data):
    names = ["0C_Mixed1", "25C_Mixed1", "10C_Mixed5"]
    runs = {run.name: run for run in public_runs(shared_data / "soc" / "lg-hg2", names=names).runs}
    assert mae_points(fit_ekf([runs[name] for name in names[:2]]), woken(runs[names[2]], 0.35)) < 1.5
