"""What the gauge is trained on, and what one model passes to the next."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from socft.logs.run import Run
from socft.physics.cells.knowledge import SPREADS, Knowledge
from socft.physics.cells.twin_fit import fit_twins
from socft.registry import validation_error
from socft.soc.gauge import filtering, ticks, windows
from socft.soc.gauge.reader import Past
from socft.soc.gauge.windows import Windows


def test_training_sees_what_the_filter_would_believe(bench, monkeypatch):
    """With every tick as a point, the one Cholesky factor and the recursion are the same filter."""
    for name, value in {"ALIKE_TICKS": 1.0, "LEAK_PER_H": 0.0, "LEAK_PER_CHARGE": 0.0}.items():
        monkeypatch.setattr(ticks, name, value)
    monkeypatch.setattr(filtering, "IN_SERVICE", (0.0,) * len(filtering.KINDS))
    monkeypatch.setattr(windows, "FROM_THE_START", 1.0)
    monkeypatch.setattr(windows, "_points", lambda *_: (np.arange(30)[None], np.ones((1, 30), np.float32)))
    monkeypatch.setattr(windows, "_errors", lambda *_: np.float32([1.02, 0.03, 0.004, 5, 0])[:, None, None])
    run = bench.run.rows(slice(2000, 2600))
    batch = Windows.of([(0, run)]).draw(1, np.random.default_rng(0))
    parts = batch["means"], batch["hours"][..., None] * 3600, batch["hysteresis"], batch["temperature_C"]
    with torch.no_grad():
        belief = bench.network.dynamics.over_windows(bench.network.read(Past(*(x[0] for x in parts))), batch)
    misread = replace(
        run,
        current_A=1.02 * run.current_A + 0.03,
        voltage_V=run.voltage_V + 0.004,
        temperature_C=run.temperature_C + 5,
    )
    np.testing.assert_allclose(bench.network.estimate(misread).value[::20], belief.soc, atol=1.5e-3)


def test_masked_labels_are_never_scored(bench):
    usable = np.arange(len(bench.run)) // 300 % 2 == 0
    poisoned = replace(bench.run, soc=np.where(usable, bench.run.soc, 9.0), mask=usable)
    batch = Windows.of([(0, poisoned)]).draw(64, np.random.default_rng(0))
    assert (batch["soc"] > 2).any()
    assert (batch["soc"][batch["scored"] > 0] < 1.1).all()


def test_a_warm_run_on_a_colleagues_model_inherits_the_cold(bench):
    warm, cold = bench.drives(bench.nmc, (25,), seed=5), bench.drives(bench.nmc, (-8, -4, 0), seed=6)
    on_colleague, on_base = (bench.adapted(base, warm) for base in (bench.network, bench.base))
    assert on_colleague.inherited().startswith("the physics of its cell")
    assert validation_error(on_colleague, cold) < 0.7 * validation_error(on_base, cold)


def test_the_cell_of_a_wrong_base_is_set_aside(bench):
    twins = fit_twins(
        bench.drives(bench.lfp, (25,), seed=5), 4, np.random.default_rng(0), bench.network.knowledge
    )
    assert twins.chemistry == "LFP" and "set aside" in twins.inherited


def test_a_chemistry_that_no_virtual_cell_has_still_gets_twins(bench):
    runs = [
        replace(run, voltage_V=1.9 + 0.25 * (run.voltage_V - 3.3))
        for run in bench.drives(bench.nmc, (20, 25), seed=2)
    ]
    network = bench.adapted(bench.base, runs[:1])
    assert network.resembles() and validation_error(network, runs[1:]) < 5


def test_a_population_moves_only_where_its_cells_were_measured(bench):
    known = Knowledge.assumed()
    fit = fit_twins([bench.run], 4, np.random.default_rng(0)).fit
    shown = np.arange(len(fit.draws)) == 1
    fit = fit._replace(
        draws=known.centre(fit.chemistry) + shown, covariance=np.diag((1.0 - shown) * SPREADS**2)
    )
    moved = known.with_population([fit] * 6).centre(fit.chemistry) - known.centre(fit.chemistry)
    np.testing.assert_allclose(moved, 0.75 * shown, atol=1e-9)


def test_the_simulated_baseline_knows_no_measured_cell(bench):
    assert not len(bench.base.knowledge.curves_V) and bench.base.knowledge.cell is None
    np.testing.assert_allclose(bench.base.knowledge.centres, Knowledge.assumed().centres, atol=1e-6)


@pytest.mark.parametrize(("unlogged", "lengths"), [(0.0, [200]), (0.002, [200]), (0.3, [120, 80])])
def test_a_gap_at_rest_is_no_sleep_if_the_label_moved_over_it(unlogged, lengths):
    later, ones = np.arange(200) >= 120, np.ones(200)
    run = Run("", np.arange(200.0) + 3600 * later, 3.7 * ones, 0 * ones, 25 * ones, 1.0)
    assert list(map(len, windows.stretches(replace(run, soc=0.4 + unlogged * later)))) == lengths
