import numpy as np
import pytest

from socft import LogError, ModelError
from socft.deploy import stream as streams
from support.exported import AGREEMENT, cycling, ragged, samples_of
from support.toy import CAPACITY_AH

SAMPLES = samples_of(cycling(120, step_s=3.0))


@pytest.fixture
def new_stream(soc_model):
    return lambda cells=None: soc_model.stream(cells, capacity_Ah=CAPACITY_AH)


@pytest.fixture
def stored_stream(stored_model):
    return lambda: stored_model.stream(capacity_Ah=CAPACITY_AH)


def fed(stream, samples):
    return np.array([stream.step(*sample) for sample in samples])


def test_each_cell_of_a_fleet_gets_what_torch_gives_it_alone(soc_model, new_stream):
    runs = [ragged(seed) for seed in range(3)]
    given = fed(new_stream(3), np.array([samples_of(run) for run in runs]).transpose(1, 2, 0))
    for cell, run in enumerate(runs):
        np.testing.assert_allclose(given[:, 0, cell], soc_model.network.estimate(run).value, atol=AGREEMENT)


def test_one_cell_gets_plain_numbers_inside_their_interval(new_stream):
    soc, low, high = new_stream().step(time_s=0, voltage_V=3.8, current_A=0, temperature_C=25)
    assert type(soc) is float and 0 <= low < soc < high <= 1


@pytest.mark.parametrize("column", [0, 2])
@pytest.mark.parametrize("fault", [np.nan, np.inf, -np.inf])
def test_a_bad_sample_counts_as_a_dropped_one(new_stream, column, fault):
    spoilt = np.array(SAMPLES)
    spoilt[50, column] = fault
    given = fed(new_stream(), spoilt)
    np.testing.assert_array_equal(given[50], given[49])
    np.testing.assert_allclose(
        np.delete(given, 50, 0), fed(new_stream(), np.delete(SAMPLES, 50, 0)), atol=1e-6
    )


@pytest.mark.parametrize("sample", [(150.0, 3.9, 1e9, 20.0), (140.0, 3.9, 1.0, 20.0)])
def test_an_impossible_or_late_sample_is_skipped(new_stream, sample):
    given = fed(new_stream(), [*SAMPLES[:50], sample, *SAMPLES[50:]])
    np.testing.assert_allclose(np.delete(given, 50, 0), fed(new_stream(), SAMPLES), atol=1e-6)


def test_the_last_temperature_stands_in_for_a_missing_one(new_stream):
    sparse, steady = np.array(SAMPLES), np.array(SAMPLES)
    sparse[1:, 3], steady[:, 3] = np.nan, steady[0, 3]
    np.testing.assert_allclose(fed(new_stream(), sparse), fed(new_stream(), steady), atol=1e-5)


def test_a_stored_model_has_no_estimate_before_the_first_voltage_or_long_after_the_last(stored_stream):
    stream = stored_stream()
    voltages = {0: np.nan, 1: 3.8, 500: np.nan, 700: np.nan, 701: 3.6}
    values = [stream.step(time_s, voltage_V, 0, 25).value for time_s, voltage_V in voltages.items()]
    assert np.isnan(values).tolist() == [True, False, False, True, False]
    assert values[-1] == stored_stream().step(0, 3.6, 0, 25).value


def test_a_clock_that_starts_again_starts_a_stored_model_cold(stored_stream):
    stream = stored_stream()
    fed(stream, SAMPLES)
    np.testing.assert_array_equal(fed(stream, SAMPLES[:9]), fed(stored_stream(), SAMPLES[:9]))


def test_there_is_no_estimate_long_after_the_last_current(new_stream):
    stream = new_stream()
    values = [
        stream.step(time_s, 3.8, amps, 25).value
        for time_s, amps in {0: 0, 500: np.nan, 700: np.nan, 701: 0}.items()
    ]
    assert np.isnan(values).tolist() == [False, False, True, False]


def test_a_clock_that_starts_again_counts_as_a_sleep(new_stream):
    first, second = new_stream(), new_stream()
    fed(first, SAMPLES)
    fed(second, SAMPLES)
    later = np.array(SAMPLES[:9]) + np.array([SAMPLES[-1][0] + 1200, 0, 0, 0])
    np.testing.assert_array_equal(fed(first, SAMPLES[:9]), fed(second, later))


def test_one_cell_can_be_reset_and_given_another_capacity(new_stream, soc_model):
    stream = new_stream(2)
    fed(stream, SAMPLES[:60])
    stream.reset([1])
    stream.capacity_Ah = [CAPACITY_AH, 1.5]
    given = fed(stream, SAMPLES[60:])
    np.testing.assert_allclose(given[..., 0], fed(new_stream(), SAMPLES)[60:], atol=1e-6)
    np.testing.assert_allclose(given[..., 1], fed(soc_model.stream(capacity_Ah=1.5), SAMPLES[60:]), atol=1e-6)


def test_a_restored_stream_carries_on_exactly(new_stream, tmp_path):
    stream = new_stream()
    for part in (SAMPLES[:20], SAMPLES[20:62]):
        fed(stream, part)
        stream.save(tmp_path / "state")
    np.testing.assert_array_equal(
        fed(new_stream().restore(tmp_path / "state"), SAMPLES[62:]), fed(stream, SAMPLES[62:])
    )


def test_a_state_is_refused_by_another_model_and_another_fleet(new_stream, small_fnn, tmp_path):
    new_stream().save(tmp_path / "state")
    with pytest.raises(ModelError, match="another model"):
        small_fnn.stream().restore(tmp_path / "state")
    with pytest.raises(ModelError, match="not 4"):
        new_stream(4).restore(tmp_path / "state")


@pytest.mark.parametrize(
    "damage", [lambda x: x[:-9], lambda x: x[:-1] + b"\x01", lambda x: b"", lambda x: b"a,b\n"]
)
def test_a_damaged_state_is_refused(new_stream, tmp_path, damage):
    path = tmp_path / "state"
    new_stream().save(path)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(ModelError, match="damaged"):
        new_stream().restore(path)


def test_a_state_of_a_newer_format_is_refused(new_stream, tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(streams, "FORMAT_VERSION", 99)
        new_stream().save(tmp_path / "state")
    with pytest.raises(ModelError, match="newer"):
        new_stream().restore(tmp_path / "state")


def test_saving_does_not_replace_another_kind_of_file(new_stream, tmp_path):
    (tmp_path / "log.csv").write_text("time_s\n")
    with pytest.raises(ModelError, match="not overwritten"):
        new_stream().save(tmp_path / "log.csv")
    assert (tmp_path / "log.csv").read_text() == "time_s\n"


def test_wrong_arguments_are_named(soc_model, new_stream):
    with pytest.raises(ModelError, match="capacity"):
        soc_model.stream()
    with pytest.raises(LogError, match="positive"):
        soc_model.stream(capacity_Ah=0)
    with pytest.raises(LogError, match="whole number"):
        new_stream(0)
    with pytest.raises(LogError, match="needs temperature_C"):
        new_stream().step(0, 3.7, 0)
    with pytest.raises(LogError, match=r"voltage_V .* 3 cells"):
        new_stream(3).step(0, [3.7, 3.8], 0, 25)


def test_a_voltage_model_streams_from_soc_and_load(voltage_model):
    run, stream = cycling(40, 10.0), voltage_model.stream()
    counts_energy = voltage_model.config.sizes["inputs"] == "power"
    given = [
        stream.step(
            time_s, None, amps, warmth, soc=run.soc[0] if counts_energy else soc, power_W=volts * amps
        ).value
        for (time_s, volts, amps, warmth), soc in zip(samples_of(run), run.soc, strict=True)
    ]
    np.testing.assert_allclose(given, voltage_model.network.estimate(run).value, atol=AGREEMENT)
