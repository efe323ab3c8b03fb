from dataclasses import replace

import numpy as np
import onnx
import onnxruntime
import pytest

from socft import ModelError
from socft.deploy.onnx import export
from socft.deploy.runtime import Runtime, runtime_of, samples_of
from socft.registry import from_weights
from socft.store.config import Interval
from support.exported import AGREEMENT, cycling, ragged


@pytest.mark.parametrize("seed", range(8))
def test_any_cutting_of_a_ragged_log_gives_what_torch_does(soc_model, seed):
    run, runtime = ragged(seed), runtime_of(soc_model)
    cuts = np.random.default_rng(seed).choice(np.arange(1, len(run)), 6, replace=False)
    state, values = runtime.cold_state(), []
    for piece in np.split(np.array(samples_of(run, soc_model.config)), np.sort(cuts), axis=1):
        estimates, state = runtime.resume(state, list(piece), run.capacity_Ah)
        values += [estimates.value]
    np.testing.assert_allclose(np.concatenate(values), soc_model.network.estimate(run).value, atol=AGREEMENT)


def test_a_piece_in_which_no_tick_closes_carries_its_charge_on(soc_model):
    run, runtime = cycling(600, step_s=0.1), runtime_of(soc_model)
    state = runtime.cold_state()
    for piece in np.split(np.array(samples_of(run, soc_model.config)), 30, axis=1):
        estimates, state = runtime.resume(state, list(piece), run.capacity_Ah)
    assert estimates.value[-1] == pytest.approx(soc_model.network.estimate(run).value[-1], abs=1e-5)


def test_the_interval_widens_outside_the_valid_temperatures(small_fnn):
    config = small_fnn.config.model_copy(update={"interval": Interval(scale=2.0, widening_per_K=0.1)})
    run = replace(cycling(60, 5.0), temperature_C=np.linspace(-35, 60, 60))
    value, low, high = Runtime(export.to_onnx(small_fnn.network, config), config).estimate(run)
    spread = small_fnn.network.estimate(run).spread
    half_width = config.interval.half_width(spread, run.temperature_C, config.valid_range)
    assert half_width.max() > 2 * half_width.min()
    np.testing.assert_allclose(
        [low, high], np.clip([value - half_width, value + half_width], 0, 1), atol=1e-6
    )


def test_voltage_graphs_give_what_torch_does(voltage_model):
    run = ragged(1)
    given = runtime_of(voltage_model).estimate(run)
    np.testing.assert_allclose(given.value, voltage_model.network.estimate(run).value, atol=AGREEMENT)
    assert (given.high > 1).all()


def test_the_stored_graph_skips_the_network_between_ticks_and_holds_its_weights_once(soc_model):
    arms = {part.name: part.g for part in onnx.load_from_string(soc_model.onnx).graph.node[-1].attribute}
    step = next(part.g for part in arms["else_branch"].node[0].attribute if part.name == "body")
    operators = {node.op_type for node in step.node}
    assert "If" in operators and not {"Gemm", "MatMul"} & operators
    weights = onnx.load_from_string(soc_model.onnx).graph.initializer
    assert sum(list(tensor.dims) == [64, 64] for tensor in weights) == len(soc_model.network.reader.layers)
    assert len(soc_model.onnx) < 300_000


def test_a_parents_graph_takes_new_weights_and_a_new_interval(soc_model, small_fnn):
    network, run = from_weights(soc_model.config, soc_model.weights), cycling(300, 10.0)
    network.reader.head.bias.data += 0.1
    config = soc_model.config.model_copy(update={"interval": Interval(scale=0.5)})
    given = Runtime(export.with_weights(soc_model.onnx, network, config), config).estimate(run)
    value, spread = network.estimate(run)
    np.testing.assert_allclose(
        [given.value, given.high], [value, np.minimum(value + 0.5 * spread, 1)], atol=1e-3
    )
    assert export.with_weights(small_fnn.onnx, network, config) is None


def test_the_bare_step_runs_in_a_plain_session_for_any_number_of_cells(small_fnn):
    content = export.to_step_onnx(small_fnn.network, small_fnn.config)
    assert not {"If", "Scan", "Loop"} & {node.op_type for node in onnx.load_from_string(content).graph.node}
    session, run = onnxruntime.InferenceSession(content), cycling(5, 10.0)
    sample = {name: getattr(run, name).astype("f") for name in ("voltage_V", "current_A", "temperature_C")}
    sample |= {"step_s": np.zeros(5, "f"), "capacity_Ah": np.full(5, run.capacity_Ah, "f")}
    state = np.zeros((5, session.get_inputs()[0].shape[1]), "f")
    soc, next_state = session.run(["soc", "next_state"], sample | {"state": state})
    expected = [small_fnn.network.estimate(run.rows(slice(row, row + 1))).value[0] for row in range(5)]
    np.testing.assert_allclose(soc, expected, atol=1e-6)
    assert next_state.shape == state.shape


def test_a_graph_that_differs_from_torch_is_refused(small_fnn, monkeypatch):
    traced = export.step_graph

    def spoilt(estimator, **options):
        graph = traced(estimator, **options)
        return replace(
            graph,
            constants={k: v * 1.02 if v.ndim == 2 and v.size > 99 else v for k, v in graph.constants.items()},
        )

    monkeypatch.setattr(export, "step_graph", spoilt)
    with pytest.raises(ModelError, match="differs from torch"):
        export.to_onnx(small_fnn.network, small_fnn.config)


def test_a_graph_of_a_newer_format_is_refused(small_fnn):
    graph = onnx.load_from_string(small_fnn.onnx)
    onnx.helper.set_model_props(graph, {"socft_format_version": "99"})
    with pytest.raises(ModelError, match="newer"):
        Runtime(graph.SerializeToString(), small_fnn.config)
