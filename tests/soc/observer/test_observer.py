from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

import socft
from socft.errors import SocftError
from socft.learning.fitting import Settings, adapt_network
from socft.learning.freezing import trained_groups
from socft.physics.cells.fleet import fleet_runs
from socft.registry import build, validation_error
from socft.soc.observer import windows
from socft.soc.observer.features import unbroken
from socft.soc.observer.windows import Windows
from socft.soc.task import shorter_campaign
from support.uneven import toy_run


@pytest.fixture(scope="module")
def base():
    return socft.load(Path(__file__).parents[2] / "release" / "0.1.0" / "observer").network


def test_a_stored_observer_still_adapts_with_twins(base):
    runs = list(fleet_runs(1, 6, seed=10_001))
    adapted = adapt_network(base, runs[::2], Settings(steps_factor=0.11), seed=0, draft=True).network
    assert adapted.resembles().startswith("a virtual LFP")
    assert validation_error(adapted, runs[1::2]) < 0.7 * validation_error(base, runs[1::2])


def test_a_cell_unlike_any_virtual_one_gets_no_twins_and_keeps_its_layers(base):
    run = toy_run()
    noise = replace(run, voltage_V=np.random.default_rng(0).uniform(1, 4, len(run)))
    fitted = adapt_network(base, [noise], Settings(steps_factor=0.11), seed=0)
    assert fitted.network.resembles() is None
    assert [stage.groups for stage in fitted.stages] == [("embedding",)]
    assert torch.equal(fitted.network.inlet.weight, base.inlet.weight)


def test_a_training_window_is_what_a_cold_start_would_see(monkeypatch):
    faults = np.float32([1.02, 0.03, 0.004, 5])
    monkeypatch.setattr(windows, "_sensor_errors", lambda *_: faults[:, None, None])
    run, network, seen = toy_run(), build("observer", width=8, layers=1), []
    batch = Windows.of([run]).draw(1, np.random.default_rng(3), from_the_start=0.0)
    start = int(np.abs(run.soc - batch["soc"][0, 0].item()).argmin())
    woken = run.rows(slice(start, None))
    misread = replace(
        woken,
        current_A=1.02 * woken.current_A + 0.03 * run.capacity_Ah,
        voltage_V=woken.voltage_V + 0.004,
        temperature_C=woken.temperature_C + 5,
    )
    read = network.read
    monkeypatch.setattr(network, "read", lambda features: seen.append(features) or read(features))
    network.estimate(misread)
    assert start > 0
    assert torch.allclose(seen[0][(batch["hours"][0] * 360).round().long()], batch["features"][0], atol=0.02)


def test_masked_labels_are_never_scored():
    run = toy_run()
    usable = np.arange(len(run)) // 30 % 2 == 0
    poisoned = replace(run, soc=np.where(usable, run.soc, 9.0), mask=usable)
    batch = Windows.of([poisoned]).draw(64, np.random.default_rng(0))
    assert (batch["soc"] > 2).any()
    assert (batch["soc"][batch["scored"] > 0] < 1.1).all()


@pytest.mark.parametrize(("jump_A", "stretches"), [(0.0, 1), (4.0, 2)])
def test_a_long_step_is_a_gap_only_when_its_charge_is_uncertain(jump_A, stretches):
    run, late = toy_run(), np.arange(360) >= 100
    run = replace(run, time_s=run.time_s + 200 * late, current_A=-1 - jump_A * late)
    assert len(unbroken(run)) == stretches


def test_freezing_choices_name_what_trains():
    network = build("observer", width=8, layers=1)
    assert trained_groups(network, "head-only") == [("head",)]
    assert trained_groups(network, "features, body") == [("embedding", "head")]
    assert [turn[-1] for turn in trained_groups(network, "gradual")] == [
        "embedding",
        "head",
        "body",
        "features",
    ]
    with pytest.raises(SocftError, match="Did you mean 'features'"):
        trained_groups(network, "featurs")
    with pytest.raises(SocftError, match="nothing would train"):
        trained_groups(network, "embedding,features,body,head")


@pytest.mark.parametrize("share", [1 / 30, 1 / 3, 0.5, 1.0])
def test_a_shorter_campaign_has_its_share_of_the_hours(share):
    runs = [toy_run(seed=seed) for seed in range(3)]
    chosen = shorter_campaign(runs, share, np.random.default_rng(0))
    assert sum(run.hours for run in chosen) == pytest.approx(3 * share, rel=0.05)
