"""What every architecture must do, whatever its task."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest
import torch

from socft.deploy.onnx.export import to_onnx
from socft.deploy.runtime import Runtime
from socft.learning.evaluation.validity import valid_range
from socft.learning.fitting import Settings, adapt_network
from socft.learning.loop import Trainer
from socft.learning.network import Stage, Stateful, to_weights
from socft.logs.run import Run
from socft.registry import ARCHITECTURES, build, from_weights
from socft.store.config import Config
from socft.voltage import task as voltage
from support.aged import aged_runs
from support.uneven import streamed, toy_run, uneven_run

STEPS = 12


@dataclass(frozen=True)
class Subject:
    network: Stateful
    config: Config
    runs: list[Run]
    unseen: Run
    losses: tuple[float, float]  # on one batch, before and after training

    def estimate(self):
        return self.network.estimate(self.unseen)


@cache
def runs_for(task):
    """Runs to train on, and one more."""
    if task == "soh":
        runs = aged_runs()
        # A stream has no cycle count.
        return runs, replace(runs[5], cycle=None)
    return [toy_run(10.0, 0), toy_run(30.0, 1)], uneven_run()


@pytest.fixture(scope="module", params=list(ARCHITECTURES))
def subject(request):
    torch.manual_seed(0)
    network = build(request.param)
    runs, unseen = runs_for(network.task)
    # A source of pretraining data can be read only once.
    draw = network.sampler(iter(runs), min(network.batch_size, 16), learn=True)
    batch = draw(np.random.default_rng(1))
    before = network.eval().loss(batch).item()
    stage = Stage(tuple(network.groups()), STEPS, network.learning_rate / 3)
    Trainer(network, lambda rng: batch, stage, seed=0).advance(STEPS)
    config = Config(
        task=network.task, architecture=request.param, sizes=network.sizes, valid_range=valid_range(runs)
    )
    return Subject(network, config, runs, unseen, (before, network.loss(batch).item()))


def test_training_lowers_the_loss(subject):
    before, after = subject.losses
    assert after < before


def test_estimates_are_finite_and_spreads_positive(subject):
    value, spread = subject.estimate()
    assert len(value) == len(spread) == (1 if subject.config.task == "soh" else len(subject.unseen))
    assert np.isfinite([value, spread]).all()
    assert (spread > 0).all()


def test_the_groups_hold_every_parameter_once(subject):
    groups = subject.network.groups()
    assert {"features", "head"} <= set(groups)
    grouped = [id(parameter) for group in groups.values() for parameter in group]
    assert sorted(grouped) == sorted(map(id, subject.network.parameters()))
    assert all(set(stage.groups) <= set(groups) for stage in subject.network.plan(subject.runs))


def test_adapting_moves_only_the_unfrozen_groups_of_a_copy(subject):
    base, weights = subject.network, to_weights(subject.network)
    adapted = adapt_network(base, subject.runs, Settings("head-only", steps_factor=1e-6), seed=0).network
    moved = {
        name
        for name, group in adapted.groups().items()
        if not all(map(torch.equal, group, base.groups()[name]))
    }
    assert moved == {"head"}
    assert to_weights(base) == weights


def test_saved_weights_give_the_same_estimates(subject):
    loaded = from_weights(
        Config.model_validate_json(subject.config.model_dump_json()), to_weights(subject.network)
    )
    np.testing.assert_array_equal(loaded.estimate(subject.unseen), subject.estimate())


def test_each_size_that_a_search_may_choose_can_be_built(subject):
    for name, sizes in subject.network.size_choices.items():
        for size in (min(sizes), max(sizes)):
            assert build(subject.config.architecture, **{name: size}).sizes == subject.config.sizes | {
                name: size
            }


def test_no_estimate_depends_on_a_later_row(subject):
    if subject.config.task == "soh":
        pytest.skip("its one estimate comes at the end of the charge")
    whole = np.array(subject.estimate())
    for rows in (1, 2, 17, 61):
        early = subject.network.estimate(subject.unseen.rows(slice(rows)))
        np.testing.assert_allclose(early, whole[:, :rows], atol=1e-5)


def test_no_estimate_depends_on_the_truth(subject):
    label = {"soc": "soc", "soh": "soh", "voltage": "voltage_V"}[subject.config.task]
    mislabelled = replace(subject.unseen, **{label: getattr(subject.unseen, label) * 0.9})
    np.testing.assert_array_equal(subject.network.estimate(mislabelled), subject.estimate())


def test_stepping_gives_what_estimate_does(subject):
    run, expected = subject.unseen, np.array(subject.estimate())
    signals = np.column_stack([run.voltage_V, run.c_rate, run.temperature_C])
    if subject.config.task == "voltage":
        signals = voltage.signals(run, subject.config.sizes["inputs"])
    stepped = streamed(subject.network, run.step_s, signals)
    np.testing.assert_allclose(stepped[:, -expected.shape[1] :], expected, atol=1e-4)


def test_the_exported_graph_gives_what_estimate_does(subject):
    graph = to_onnx(from_weights(subject.config, to_weights(subject.network)), subject.config)
    exported, expected = (
        Runtime(graph, subject.config).estimate(subject.unseen).value,
        subject.estimate().value,
    )
    np.testing.assert_allclose(exported[-len(expected) :], expected, atol=1e-4)
