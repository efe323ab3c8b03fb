from dataclasses import replace

import numpy as np
import pytest
import torch

import socft
from release.observing import RELEASE
from socft.learning.fitting import Settings, adapt_network
from socft.soh.charges import window
from socft.soh.networks.algebra import whiten
from socft.soh.retired.anchors import anchors
from socft.soh.steps import Grid
from support.aged import aged_runs

LIFE = aged_runs(cells=1, checkups=40, seed=1003)


def adapted(runs):
    return adapt_network(socft.load(RELEASE / "kriging").network, runs, Settings(), 0).network


def errors(network, runs):
    parts = [part for run in runs if (part := window(run, 3.85, 4.1))]
    return np.array([network.estimate(part).value.item() - part.soh for part in parts])


@pytest.mark.parametrize("count", [8, 64])
def test_the_anchors_hold_every_charge_once(count):
    curves = Grid.fit(LIFE, 64).read(LIFE)
    tables = anchors(curves, count)
    soh, *_, share = tables["places"].T
    assert share.sum() == pytest.approx(1)
    assert share @ soh == pytest.approx(curves.soh.mean())
    assert share @ tables["support"] == pytest.approx(np.isfinite(np.diff(curves.charge)).mean(axis=0))


@pytest.mark.filterwarnings("ignore")
def test_the_elimination_that_is_exported_agrees_with_the_solver():
    rows, columns = torch.randn(2, 3, 9, 6, generator=torch.Generator().manual_seed(0))
    inputs = rows.mT @ rows + torch.eye(6), columns.mT
    traced = torch.jit.trace(whiten, inputs, check_trace=False)
    assert "linalg" not in str(traced.graph)
    torch.testing.assert_close(traced(*inputs), whiten(*inputs))


def test_a_shift_of_the_voltage_is_not_taken_for_ageing():
    network = adapted(LIFE)
    shifted = [replace(run, voltage_V=run.voltage_V + 0.005) for run in LIFE]
    assert np.abs(errors(network, shifted)).mean() < 0.2 * np.std([run.soh for run in LIFE])


def test_a_capacity_that_rises_before_it_fades_is_followed():
    ages = np.linspace(0, 1, len(LIFE))
    life = [replace(run, soh=1 - 0.4 * (age - 0.3) ** 2) for run, age in zip(LIFE, ages, strict=True)]
    assert np.abs(errors(adapted(life[::2]), life[1::2])).mean() < 0.3 * np.std([run.soh for run in life])


def test_three_checkups_are_enough_to_adapt():
    few = [LIFE[0], LIFE[len(LIFE) // 2], LIFE[-1]]
    assert np.abs(errors(adapted(few), LIFE)).mean() < 0.4 * np.std([run.soh for run in LIFE])


def test_adapting_again_gives_what_adapting_once_does():
    once = adapted(LIFE)
    twice = adapt_network(once, LIFE, Settings(), 0).network
    np.testing.assert_array_equal(errors(twice, LIFE[:3]), errors(once, LIFE[:3]))
