import json
import math
from dataclasses import replace

import pytest
from optuna.distributions import FloatDistribution

from socft.api.pretraining.baseline import Resources
from socft.api.pretraining.recipe import Recipe
from socft.api.pretraining.search import search_pretraining
from socft.api.pretraining.sources import Source
from socft.errors import ModelError, SocftError
from socft.learning import fitting, search, trials
from socft.learning.fitting import Settings
from socft.learning.search import Budget, search_adaptation
from socft.learning.trials import Problem, run_search
from socft.registry import build, task_named
from socft.soc.published.clocked import Clocked
from support.uneven import toy_run

RUNS = [toy_run(temperature_C, seed, rows=120) for seed, temperature_C in enumerate((0.0, 20.0, 40.0))]
QUICK = Settings(steps_factor=0.004)


def bowl(tried, fails=lambda x: None):
    """A problem whose 'network' is the chosen number, best at 0.7."""

    def train(choice, watch):
        fails(choice["x"])
        tried.append(choice["x"])
        for share in (0.25, 0.5, 0.75, 1.0):
            watch(choice["x"], share)
        return choice["x"]

    return Problem("bowl", {"x": FloatDistribution(0, 1)}, {"x": 0.1}, train, lambda x: abs(x - 0.7))


def test_a_search_starts_from_the_defaults_prunes_and_improves():
    tried = []
    found = run_search(bowl(tried), Budget(16))
    assert tried[0] == 0.1
    assert found.best["x"] == pytest.approx(0.7, abs=0.06)
    assert 0 < found.pruned < found.trials == len(set(tried)) == 16


def test_an_interrupted_search_resumes_to_the_unbroken_result(tmp_path):
    unbroken, resumed, budget = [], [], Budget(10, store=tmp_path / "odd ?name%.jsonl")
    expected = run_search(bowl(unbroken), Budget(10))

    def interrupt(x):
        if len(resumed) == 6:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_search(bowl(resumed, interrupt), budget)
    assert run_search(bowl(resumed), budget) == expected
    assert resumed == unbroken


def test_more_trials_extend_a_study_and_other_data_starts_another(tmp_path):
    tried, budget = [], Budget(5, store=tmp_path / "study")
    run_search(bowl(tried), budget)
    assert run_search(bowl(tried), replace(budget, trials=7)) == run_search(bowl([]), Budget(7))
    assert len(tried) == 7
    run_search(replace(bowl(tried), key="other data"), budget)
    assert len(tried) == 12


def test_the_order_in_which_workers_finish_changes_nothing(monkeypatch):
    expected, tried = run_search(bowl([]), Budget(12)), []

    def backwards(function, jobs, scheduler):
        yield from ((index, function(jobs[index])) for index in reversed(range(len(jobs))))

    monkeypatch.setattr(trials, "finished_jobs", backwards)
    assert run_search(bowl(tried), Budget(12)) == expected
    assert tried[3] == 0.1


def test_a_diverging_trial_is_dropped_and_a_fault_with_the_defaults_is_reported():
    def diverges(unless):
        def fails(x):
            if x != unless:
                raise ModelError("Training diverged.")

        return fails

    assert run_search(bowl([], diverges(unless=0.1)), Budget(6)).pruned == 5
    with pytest.raises(ModelError, match="Training diverged"):
        run_search(bowl([], diverges(unless=None)), Budget(6))
    with pytest.raises(ModelError, match="Every trial"):
        run_search(replace(bowl([]), validate=lambda x: math.nan), Budget(2))


def test_a_store_that_is_another_file_is_refused_and_left_alone(tmp_path):
    (store := tmp_path / "notes").write_text("my notes")
    with pytest.raises(SocftError, match="cannot hold the search"):
        run_search(bowl([]), Budget(1, store=store))
    assert store.read_text() == "my notes"


def test_a_store_of_a_newer_format_is_refused(tmp_path, monkeypatch):
    budget = Budget(1, store=tmp_path / "study")
    with monkeypatch.context() as patch:
        patch.setattr(trials, "FORMAT_VERSION", 2)
        run_search(bowl([]), budget)
    with pytest.raises(SocftError, match="newer socft"):
        run_search(bowl([]), budget)


def test_a_store_cut_short_by_a_crash_resumes(tmp_path):
    budget = Budget(3, store=tmp_path / "study")
    expected = run_search(bowl([]), budget)
    budget.store.write_bytes(budget.store.read_bytes()[:-20])
    assert run_search(bowl([]), budget) == expected
    assert all(map(json.loads, budget.store.read_text().splitlines()))


@pytest.fixture
def used(monkeypatch):
    """The names of the runs that trials train on, and of those that they are judged on."""
    trained, judged, sampler, error = set(), set(), Clocked.sampler, search.headline_error

    def sample(network, runs, *arguments, **keywords):
        runs = list(runs)
        trained.update(run.name for run in runs)
        return sampler(network, runs, *arguments, **keywords)

    def validate(network, task, runs):
        judged.update(run.name for run in runs)
        return error(network, task, runs)

    monkeypatch.setattr(Clocked, "sampler", sample)
    monkeypatch.setattr(search, "headline_error", validate)
    monkeypatch.setattr(fitting, "headline_error", validate)
    return trained, judged


def test_adaptation_is_judged_on_a_run_that_it_did_not_train_on(used):
    settings, found = search_adaptation(build("fnn-small"), RUNS, task_named("soc"), QUICK, Budget(3))
    assert used == ({"toy0", "toy2"}, {"toy1"})
    assert settings.freeze == found.best["freeze"]
    assert settings.steps_factor == QUICK.steps_factor * found.best["steps_factor"]


def test_the_users_freezing_choice_is_not_searched():
    fixed = replace(QUICK, freeze="head-only")
    settings, found = search_adaptation(build("fnn-small"), RUNS[:1], task_named("soc"), fixed, Budget(2))
    assert settings.freeze == "head-only"
    assert "freeze" not in found.best


def test_trials_on_a_dask_cluster_are_those_run_locally():
    distributed = pytest.importorskip("distributed")
    problem = (build("fnn-small"), RUNS, task_named("soc"), QUICK)
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        remote = search_adaptation(*problem, Budget(6, scheduler=cluster.scheduler_address))
    assert remote == search_adaptation(*problem, Budget(6))


def toy_recipe(monkeypatch, runs):
    def held_out():
        raise AssertionError("The search read the runs that score the baseline.")

    monkeypatch.setattr(Resources, "sources", lambda *_: [Source(lambda: runs, held_out, [])])
    return Recipe(name="toy", architecture="fnn-small", steps=8, sources=[{"kind": "toy"}])


def test_pretraining_searches_sizes_on_a_part_of_its_training_runs(monkeypatch, used):
    recipe, found = search_pretraining(toy_recipe(monkeypatch, RUNS), None, Budget(3))
    trained, judged = used
    assert (len(trained), len(judged), trained & judged) == (2, 1, set())
    assert recipe.sizes == {name: found.best[name] for name in ("units", "window")}
    assert recipe.learning_rate == build("fnn-small").learning_rate * found.best["learning_rate_factor"]


def test_pretraining_on_one_run_cannot_be_searched(monkeypatch):
    with pytest.raises(SocftError, match="second training run"):
        search_pretraining(toy_recipe(monkeypatch, RUNS[:1]), None, Budget(3))
