from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import butter, lfilter
from torch import nn

from socft.errors import LogError, ModelError
from socft.learning.recurrent_step import recurrent_state_size, recurrent_step
from socft.logs.run import Run
from socft.registry import build
from socft.soc.published.sensor_errors import NOISE_SPANS, NOISES, SENSOR_CASES, with_noise, with_sensor_case
from socft.soc.published.tick_series import TickSeries
from socft.soc.published.ticks import Clock
from support.uneven import streamed, toy_run, uneven_run

PUBLISHED = ["lstm-window", "lstm", "rnn", "fnn", "fnn-small", "fnn-butterworth", "cnn", "cnn-merge-first"]
ONE_OF_EACH_KIND = ["fnn", "fnn-butterworth", "lstm"]


def seeded(architecture, **sizes):
    torch.manual_seed(0)
    return build(architecture, **sizes).eval()


def signals(run):
    return np.column_stack([run.voltage_V, run.c_rate, run.temperature_C])


def first_batch(network, runs):
    return network.sampler(runs, 64)(np.random.default_rng(0))


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.sampled_from([0.1, 1 / 3, 1.0, 9.9995, 10.0, 35.0, 600.0, 601.0]), min_size=1, max_size=25)
)
def test_the_clock_ticks_on_the_same_rows_in_a_log_and_in_a_stream(steps_s):
    run = replace(toy_run().rows(slice(len(steps_s))), time_s=np.cumsum(steps_s))
    clock, state, ticks = Clock(10), torch.zeros(1, Clock.state_size), []
    for step_s, row in zip(torch.tensor(run.step_s).float(), torch.tensor(signals(run)).float(), strict=True):
        tick, state = clock.step(state, step_s[None], row[None])
        ticks.append(torch.cat([tick.periods, tick.restarts, tick.signals], dim=1)[0].numpy())
    whole, ticks = clock.ticks(run), np.array(ticks)
    assert list(np.flatnonzero(ticks[:, 0])) == list(whole.rows)
    expected = np.column_stack([whole.periods, whole.restarts, whole.signals])
    np.testing.assert_allclose(ticks[whole.rows], expected, atol=1e-4)


@pytest.mark.parametrize("architecture", PUBLISHED)
def test_the_same_drive_at_10_hz_and_at_a_tenth_of_a_hertz_gives_the_same_estimates(architecture):
    slow = toy_run().rows(slice(70))
    fast = replace(slow.rows(-(-np.arange(6901) // 100)), time_s=np.arange(6901) / 10)
    network = seeded(architecture)
    np.testing.assert_allclose(network.estimate(fast).value[::100], network.estimate(slow).value, atol=1e-6)


@pytest.mark.parametrize("architecture", ["fnn", "fnn-butterworth", "cnn"])
def test_a_sparse_row_counts_for_all_the_time_it_covers(architecture):
    sparse = replace(toy_run().rows(slice(30)), time_s=60.0 * np.arange(30))
    dense = replace(sparse.rows(-(-np.arange(175) // 6)), time_s=10.0 * np.arange(175))
    network = seeded(architecture)
    np.testing.assert_allclose(network.estimate(dense).value[::6], network.estimate(sparse).value, atol=1e-6)


@pytest.mark.parametrize("architecture", PUBLISHED)
def test_a_gap_is_a_cold_start(architecture):
    network, run = seeded(architecture, smoothing=3), uneven_run()
    after = slice(run.step_s.argmax(), None)
    np.testing.assert_allclose(
        network.estimate(run).value[after], network.estimate(run.rows(after)).value, atol=1e-6
    )


@pytest.mark.parametrize(
    ("architecture", "parameters"),
    # Vidal counts 571 and 600; torch gives each LSTM gate a second bias.
    [("lstm", 571 + 40), ("fnn-butterworth", 610), ("fnn", 6 * 55 + 56 * 55 + 56)],
)
def test_the_sizes_are_the_papers(architecture, parameters):
    assert sum(part.numel() for part in build(architecture).parameters()) == parameters


def test_the_cnn_at_1_hz_has_the_papers_kernels_and_streams():
    network, run = seeded("cnn", period_s=1, window=500), uneven_run(8)
    kernels = [layer.kernel_size[1] for layer in network.modules() if isinstance(layer, nn.Conv2d)]
    assert kernels == [50, 100, 100, 100, 250, 100]
    values, _ = streamed(network, run.step_s, signals(run))
    np.testing.assert_allclose(values, network.estimate(run).value, atol=1e-5)


def test_the_cnn_transfers_under_frozen_dense_layers():
    network = build("cnn")
    (stage,) = network.plan([toy_run()])
    assert {part.dim() for name in stage.groups for part in network.groups()[name]} == {1, 4}


def test_the_filters_settle_to_first_order_butterworths():
    run, network = toy_run(), build("fnn-butterworth")
    series, ends = TickSeries.of(run, network.clock, fill=True), np.arange(250, 360)
    expected = lfilter(*butter(1, 0.5e-3, fs=0.1), run.voltage_V - run.voltage_V[0]) + run.voltage_V[0]
    filtered = series.low_pass(network.decays[0], ends, series.age[ends])[:, 0]
    np.testing.assert_allclose(filtered, expected[ends], atol=0.004)


def test_smoothing_is_a_moving_average_of_the_estimates_and_streams():
    run, smoothed = toy_run().rows(slice(40)), seeded("fnn-small", smoothing=4)
    plain = seeded("fnn-small").estimate(run).value
    expected = [plain[max(0, row - 3) : row + 1].mean() for row in range(40)]
    np.testing.assert_allclose(smoothed.estimate(run).value, expected, atol=1e-6)
    np.testing.assert_allclose(streamed(smoothed, run.step_s, signals(run))[0], expected, atol=1e-5)


@pytest.mark.parametrize("architecture", ONE_OF_EACH_KIND)
def test_labels_outside_the_mask_are_never_trained_on(architecture):
    run = toy_run()
    usable = np.arange(len(run)) % 100 < 50
    poisoned = replace(run, soc=np.where(usable, run.soc, 1000.0), mask=usable)
    network = seeded(architecture)
    assert network.loss(first_batch(network, [poisoned])) < 1


def test_a_crop_is_not_scored_beyond_the_end_of_its_run():
    runs = [replace(toy_run(rows=40), soc=np.full(40, soc)) for soc in (0.25, 0.75)]
    batch = first_batch(build("lstm"), runs)
    assert all(
        len(soc[scored].unique()) == 1 for soc, scored in zip(batch["soc"], batch["scored"], strict=True)
    )


def test_a_window_does_not_see_the_run_before_it():
    network, run = seeded("cnn"), replace(toy_run(rows=20), mask=np.arange(20) < 19)
    losses = [
        network.loss(first_batch(network, [replace(run, voltage_V=run.voltage_V + last_row), run]))
        for last_row in (0.0, np.eye(20)[-1])
    ]
    assert losses[0] == losses[1]


def test_runs_without_labels_are_refused():
    with pytest.raises(LogError, match="No row with a known SOC"):
        build("fnn").sampler([replace(toy_run(), soc=None)], 8)


@pytest.mark.parametrize(
    "sizes", [{"augment": "sensor"}, {"smoothing": 0}, {"period_s": 0}, {"window": 5}, {"window": 0}]
)
def test_impossible_sizes_are_refused(sizes):
    with pytest.raises(ModelError):
        build("cnn", **sizes)


def test_vidals_thirteenth_case_misreads_a_3_ah_cell_as_he_lists_it():
    run = Run("one row", *np.array([[0.0], [4.0], [1.0], [25.0]]), capacity_Ah=3.0, soc=np.array([0.9]))
    read = with_sensor_case(run, 12)
    assert [*read.current_A, *read.voltage_V, *read.temperature_C] == pytest.approx([0.91, 4.004, 20.0])
    assert read.soc == run.soc
    assert len(np.unique(SENSOR_CASES, axis=0)) == 14


@pytest.mark.parametrize(("noise", "deviation"), list(zip(NOISES, (0.01, 0.053), strict=True)))
def test_noise_has_no_offset_and_its_stated_size(noise, deviation):
    run = toy_run(rows=4000)
    added = (signals(with_noise(run, noise, np.random.default_rng(0))) - signals(run)) / NOISE_SPANS
    np.testing.assert_allclose(added.std(axis=0), deviation, rtol=0.05)
    np.testing.assert_allclose(added.mean(axis=0), 0, atol=deviation / 10)


@pytest.mark.parametrize("architecture", ONE_OF_EACH_KIND)
@pytest.mark.parametrize("augment", ["sensors", *NOISES])
def test_augmentation_changes_the_training_signals_and_not_the_labels_or_estimates(architecture, augment):
    plain, augmented, run = seeded(architecture), seeded(architecture, augment=augment), toy_run()
    clean, changed = first_batch(plain, [run]), first_batch(augmented, [run])
    assert torch.equal(clean["soc"], changed["soc"])
    assert not torch.equal(plain(clean), plain(changed))
    np.testing.assert_array_equal(plain.estimate(run).value, augmented.estimate(run).value)


@pytest.mark.parametrize("kind", [nn.LSTM, nn.GRU, nn.RNN])
def test_a_traceable_step_equals_the_fused_kernel(kind):
    torch.manual_seed(0)
    layer, inputs = kind(3, 5, batch_first=True), torch.randn(2, 6, 3)
    state = torch.zeros(2, recurrent_state_size(layer))
    for row in inputs.unbind(1):
        output, state = recurrent_step(layer, row, state)
    assert torch.allclose(output, layer(inputs)[0][:, -1], atol=1e-6)
