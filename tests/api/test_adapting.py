import numpy as np
import pytest
import torch

import socft
from socft import registry
from socft.learning import fitting
from socft.learning.evaluation import methods
from socft.learning.task import Control
from socft.soc.task import StateOfCharge
from support.toy import QUICK, toy_log


@pytest.fixture(scope="module")
def compared(base, three):
    """The default comparison, with the training runs of every fit that it made."""
    fits = []

    def watched(function):
        def fit(*given, **options):
            fits.append((function.__name__, given[-3], given[-1]))
            return function(*given, **options)

        return fit

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fitting, "SCRATCH_STEP_LIMIT", 1000)
        patch.setattr(methods, "adapt_network", watched(methods.adapt_network))
        patch.setattr(methods, "fit_from_scratch", watched(methods.fit_from_scratch))
        return base.adapt(three, steps_factor=QUICK), fits


def test_adapting_gives_a_new_model_that_names_its_parent(base, base_folder, adapted):
    assert adapted.weights != base.weights == (base_folder / "model.safetensors").read_bytes()
    assert adapted.config.parent.name == "toy-base"
    assert adapted.config.capacity_Ah == pytest.approx(2.0, rel=0.01)
    assert adapted.config.valid_range.temperature_C == pytest.approx((0, 40.9), abs=0.01)


def test_the_model_is_the_same_with_and_without_the_comparison(adapted, compared):
    model, _ = compared
    assert (model.weights, model.config) == (adapted.weights, adapted.config)


def test_a_network_that_changes_its_sizes_as_it_adapts_is_saved_with_the_new_ones(base, three, monkeypatch):
    def swapped(network, runs, settings, seed, draft):
        return fitting.Fitted(registry.build(base.config.architecture, units=5), [])

    monkeypatch.setattr(methods, "adapt_network", swapped)
    assert base.adapt(three, compare=False).network.sizes["units"] == 5


def test_only_the_folds_are_drafts_and_the_record_says_so(base, three, monkeypatch):
    steps = {}

    def watched(network, runs, settings, seed, draft):
        fitted = fitting.adapt_network(network, runs, settings, seed, draft=draft)
        steps.setdefault(len(runs), set()).add(fitted.stages[0].steps)
        return fitted

    monkeypatch.setattr(methods, "adapt_network", watched)
    monkeypatch.setattr(type(base.network), "draft_share", 0.25)
    record = base.adapt(three, compare=False, freeze="none", steps_factor=2 * QUICK).evaluation
    assert steps == {3: {12}, 2: {3}}
    assert record.stages[0].steps == 12
    assert "shorter training" in record.split.description


def test_another_seed_gives_another_model(base, three, adapted):
    assert base.adapt(three, compare=False, steps_factor=QUICK, seed=1).weights != adapted.weights


def test_the_comparison_has_every_method_in_every_scenario(compared):
    evaluation = compared[0].evaluation
    assert {(result.method, result.scenario) for result in evaluation.results} == {
        (method, scenario)
        for method in ("adapted", "scratch", "unadapted", "coulomb")
        for scenario in ("full", "wake", "fault", "gap", "extrapolated")
    }
    for result in evaluation.results:
        assert list(result.by_temperature_C) == ([0, 40] if result.scenario == "extrapolated" else [25])
    assert "no test of 'charge', 'steady' or 'parked'" in " ".join(evaluation.limits)
    assert (evaluation.split.kind, evaluation.split.optimistic) == ("by run", False)


def test_the_curves_end_at_the_figures_of_the_table(compared):
    evaluation = compared[0].evaluation
    table = {(row.method, row.scenario): row.errors.mae for row in evaluation.results}
    for curve in evaluation.reductions[0].curves:
        assert [len(point.mae) for point in curve.points] == [3, 3, 3]
        every_fold = (table[curve.method, "wake"] + 2 * table[curve.method, "extrapolated"]) / 3
        assert np.mean(curve.points[-1].mae) == pytest.approx(every_fold, abs=1e-3)


def test_scratch_gets_the_same_data_as_transfer_and_no_fit_is_made_twice(compared):
    def data(kind):
        return [(seed, *map(len, runs)) for name, runs, seed in compared[1] if name == kind]

    transfer, scratch = data("adapt_network"), data("fit_from_scratch")
    assert len(set(transfer)) == len(transfer) == 10
    assert set(transfer) - set(scratch) == {(0, 360, 360, 360)}


def test_test_logs_are_scored_and_change_nothing(base, three, logs, adapted):
    model = base.adapt(three, test=logs[10], compare=False, steps_factor=QUICK)
    assert (model.weights, model.config) == (adapted.weights, adapted.config)
    assert model.evaluation.split.kind == "test logs"
    assert model.evaluation.results == adapted.evaluate(logs[10]).results
    assert [source.use for source in model.evaluation.data][-1] == "test"


def test_a_log_cannot_be_both_trained_and_tested_on(base, three):
    with pytest.raises(socft.LogError, match="not to both"):
        base.adapt(three, test=three[0])
    with pytest.raises(socft.LogError, match="each log once"):
        base.adapt([*three, three[0]])


def test_a_single_run_is_marked_optimistic_and_its_interval_widens_away_from_it(base):
    model = base.adapt(toy_log(25), compare=False, steps_factor=QUICK)
    assert (model.evaluation.split.kind, model.evaluation.split.optimistic) == ("interleaved blocks", True)
    config = model.config
    widths = config.interval.half_width(np.ones(3), np.array([25.5, 10, -10]), config.valid_range)
    assert widths[0] < widths[1] < widths[2]
    with pytest.warns(socft.RangeWarning, match="temperature"):
        model.predict(toy_log(25).with_columns(temperature_C=-10.0))


def test_a_control_that_cannot_be_fitted_is_reported_and_costs_no_model(base, three, adapted, monkeypatch):
    def refuse(*given):
        raise socft.LogError("too few pulses")

    monkeypatch.setattr(StateOfCharge, "controls", lambda self: {"fussy": Control("", refuse)})
    monkeypatch.setattr(methods, "fit_from_scratch", refuse)
    model = base.adapt(three, steps_factor=QUICK)
    assert model.weights == adapted.weights
    assert list(model.evaluation.methods) == ["adapted", "unadapted"]
    assert not model.evaluation.reductions
    assert "The method 'fussy' could not be compared: too few pulses" in model.evaluation.limits


def test_adapting_leaves_the_callers_random_state_alone(base_folder, three):
    before = torch.get_rng_state()
    socft.load(base_folder).adapt(three[:2], compare=False, steps_factor=QUICK)
    assert torch.equal(before, torch.get_rng_state())


def test_scoring_a_model_on_its_training_log_is_marked_optimistic(adapted, logs):
    assert adapted.evaluate(logs[25]).split.optimistic
    assert not adapted.evaluate(logs[10]).split.optimistic


def test_a_baseline_needs_a_capacity(base, logs):
    with pytest.raises(socft.ModelError, match="--capacity"):
        base.evaluate(logs[25])
    assert base.evaluate(logs[25], capacity_Ah=2.0).results[0].method == "pretrained"


def test_no_folder_of_the_users_is_named_in_the_record(adapted, three):
    assert three[0].parent.name not in adapted.evaluation.model_dump_json()
