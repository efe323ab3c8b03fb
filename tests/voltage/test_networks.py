from dataclasses import replace

import numpy as np
import pytest
import torch

from socft import registry
from socft.errors import LogError, ModelError
from socft.learning.loop import Trainer
from socft.learning.network import Stage
from socft.registry import task_named
from socft.voltage.networks import rows as voltage_rows
from socft.voltage.task import INPUTS, signals, with_soc
from support.circuits import circuit_run, plateau_ocv_V
from support.uneven import streamed, uneven_run

ARCHITECTURES = ["voltage-mlp", "voltage-lstm", "voltage-gru"]


def trained(architecture, inputs, runs, steps):
    torch.manual_seed(0)
    network = registry.build(architecture, inputs=inputs)
    draw = network.sampler(runs, network.batch_size // 4, learn=True)
    Trainer(network, draw, Stage(tuple(network.groups()), steps, network.learning_rate), 0).advance(steps)
    return network


@pytest.fixture(
    scope="module", params=[(name, inputs) for name in ARCHITECTURES for inputs in INPUTS], ids=str
)
def network(request):
    return trained(*request.param, [circuit_run()], steps=2)


def test_a_stream_gives_what_the_whole_run_does_through_a_gap(network):
    run = uneven_run()
    whole = network.estimate(run)
    np.testing.assert_allclose(streamed(network, run.step_s, signals(run, network.inputs)), whole, atol=2e-4)


def test_the_measured_voltage_does_not_reach_the_estimate(network):
    """The same load, as current or as power, at another measured voltage."""
    run = circuit_run(seed=1)
    voltage_V = run.voltage_V * np.random.default_rng(0).uniform(0.9, 1.1, len(run))
    other = replace(run, voltage_V=voltage_V)
    if network.inputs == "power":
        other = with_soc(replace(other, current_A=run.current_A * run.voltage_V / voltage_V), run.soc[0])
    np.testing.assert_allclose(network.estimate(other).value, network.estimate(run).value, atol=1e-5)


@pytest.mark.parametrize("architecture", ["voltage-mlp", "voltage-lstm"])
@pytest.mark.parametrize("inputs", INPUTS)
def test_masked_voltages_are_not_trained_on(architecture, inputs):
    run = replace(circuit_run(), mask=np.arange(1200) < 600)
    spoilt = replace(run, voltage_V=np.where(run.mask, run.voltage_V, 9.0))
    clean, dirty = (trained(architecture, inputs, [each], 2).estimate(run).value for each in (run, spoilt))
    np.testing.assert_allclose(clean, dirty, atol=1e-4)


def test_a_model_of_power_is_told_the_soc_again_after_an_unlogged_discharge():
    run = circuit_run()
    run = replace(run, soc=run.soc - 0.04 * (np.arange(len(run)) >= 500))
    np.testing.assert_array_equal(signals(run, "power")[:, 0], np.repeat(run.soc[[0, 500]], [500, 700]))


def test_a_start_from_half_charge_holds_the_energy_that_a_drive_there_leaves():
    network, run = registry.build("voltage-mlp", inputs="power"), circuit_run()
    (_, whole), (_, half) = network.training_drives([run, run.rows(slice(600, None))])
    assert half[0, 0] == pytest.approx(whole[600, 0], abs=0.005)
    assert abs(half[0, 0] - run.soc[600]) > 0.015


def test_adapting_starts_from_the_pretraining_cells_that_fit(monkeypatch):
    monkeypatch.setattr("socft.voltage.networks.mlp.NEIGHBOURS", 1)
    flat = replace(circuit_run(ocv_V=plateau_ocv_V), cell="flat")
    network = trained("voltage-mlp", "current", [circuit_run(), flat], steps=60)
    network.begin_adaptation([circuit_run(seed=3, ocv_V=plateau_ocv_V)], np.random.default_rng(0))
    assert torch.equal(network.embedding, network.catalogue[1])


def test_the_pool_of_rows_is_bounded_and_keeps_every_run(monkeypatch):
    monkeypatch.setattr(voltage_rows, "MOST_ROWS", 1000)
    runs = [circuit_run(seed=seed) for seed in range(3)]
    pool = voltage_rows.RowPool.of((run, signals(run, "current")) for run in runs)
    assert len(pool.rows) <= 1000
    assert pool.counts.min() > 200


def test_a_run_without_a_starting_soc_is_refused():
    with pytest.raises(LogError, match="--initial-soc"):
        registry.build("voltage-mlp").estimate(replace(circuit_run(), soc=None))


def test_an_unknown_form_of_input_is_refused():
    with pytest.raises(ModelError, match="current or power"):
        registry.build("voltage-mlp", inputs="energy")


def test_the_circuit_control_does_not_read_the_measured_voltage():
    estimator = task_named("voltage").controls()["circuit"].fit([circuit_run()])
    run = circuit_run(seed=1)
    np.testing.assert_allclose(estimator(replace(run, voltage_V=0 * run.voltage_V)), run.voltage_V, atol=0.05)
