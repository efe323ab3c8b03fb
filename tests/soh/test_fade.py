from dataclasses import replace

import numpy as np
import pytest
import torch

import socft
from socft.learning.evaluation.scoring import evaluate
from socft.learning.fitting import Settings, adapt_network
from socft.physics.cells.ageing import aged_fleet
from socft.registry import build
from socft.soh.advice import window_to_log
from socft.soh.charges import window
from socft.soh.controls import fit_proportion
from socft.soh.networks.sampling import families
from socft.soh.task import ByCycles
from support.aged import aged_runs, cycler_log

TASK = ByCycles()
LIFE = aged_runs(cells=1, checkups=40, seed=1003)


def adapted(runs, base=None):
    return adapt_network(base or socft.load("soh-base").network, runs, Settings(), 0).network


def test_a_new_cell_beats_the_rule_and_more_of_its_life_refines_it():
    base, errors = socft.load("soh-base").network, []
    torch.manual_seed(0)
    for own, sibling in families(aged_fleet(range(12), seed=1003, cells=2, checkups=10, varied=True)):
        estimators = [fit_proportion(own[:2]), adapted(own[:2], build("fade")).estimate]
        estimators += [adapted(own[:count], base).estimate for count in (2, 10)]
        errors.append([evaluate(estimator, TASK, sibling)[0].errors.mae for estimator in estimators])
    rule, untrained, new, whole = np.mean(errors, axis=0)
    assert whole < new < min(rule, untrained)


def test_the_rule_is_exact_for_a_curve_that_shrinks():
    worn = replace(LIFE[0], time_s=0.8 * LIFE[0].time_s)
    assert fit_proportion(LIFE[:1])(window(worn, 3.8, 4.1)) == pytest.approx(0.8 * LIFE[0].soh)


def test_a_deep_charge_gets_a_narrower_interval_than_a_short_one_at_the_top():
    network, advised = adapted(LIFE[:3]), window_to_log(LIFE[:3])
    deep, top = (
        window(LIFE[25], from_V, 4.15) for from_V in (advised.from_V + 0.05, advised.poor_above_V + 0.05)
    )
    assert 1.5 * network.estimate(deep).spread < network.estimate(top).spread


def test_one_cycle_of_a_new_cell_makes_a_model_that_says_what_it_has_not_seen():
    model = socft.load("soh-base").adapt(cycler_log([1.0]), compare=False)
    limits = " ".join([*model.evaluation.assumptions, *TASK.limits(LIFE[:1])])
    assert "say nothing about an aged cell" in limits and "log charges from" in limits
    table = model.predict(cycler_log([1.0, 0.85]))
    assert table["soh"].to_list() == pytest.approx([1.0, 0.85], abs=0.04)


def test_a_shorter_ageing_test_is_the_start_of_each_life_and_is_counted_in_cycles_and_days():
    life = [replace(run, cycle=10.0 * day, time_s=run.time_s + 86400 * day) for day, run in enumerate(LIFE)]
    assert TASK.subset(life, 0.25, np.random.default_rng(0)) == life[:10]
    assert TASK.amount(life) == 391
    assert "200 cycles and 20 days" in TASK.saving(life, 200)
