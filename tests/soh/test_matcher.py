"""The `matcher` architecture, and a model of it as the first release stored it: never regenerate that."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import torch

import socft
from socft.learning.fitting import Settings, adapt_network
from socft.logs import read_logs
from socft.registry import build
from socft.soh.charges import charging_spans, window
from socft.soh.networks.charge_reader import as_tensor
from socft.soh.retired.regression import blended, fit_regression
from socft.store.folder import read_model
from socft.store.reference import TOLERANCE
from support.aged import aged_runs, cycler_log

FIXTURES = Path(__file__).parent / "fixtures"
STORED, CHARGES = FIXTURES / "matcher-format-1", FIXTURES / "matcher-charges.csv"
RECORDED = pl.read_csv(FIXTURES / "matcher-estimates.csv")


def test_its_graph_gives_the_recorded_estimates():
    estimates = socft.load(STORED).predict(CHARGES).select(RECORDED.columns)
    np.testing.assert_allclose(estimates.to_numpy(), RECORDED.to_numpy(), atol=1e-4)


def test_its_weights_give_the_recorded_estimates():
    model = socft.load(STORED)
    log = read_logs(CHARGES)[0].as_run(model.config.capacity_Ah, 25)
    values = [model.network.estimate(log.rows(span)).value.item() for span in charging_spans(log)]
    assert values == pytest.approx(RECORDED["soh"].to_list(), abs=1e-4)
    assert read_model(STORED).reference.departure(model.network) < TOLERANCE


def test_it_can_be_adapted_again():
    adapted = socft.load(STORED).adapt(
        cycler_log(np.linspace(0.98, 0.74, 13)), capacity_Ah=2.0, compare=False
    )
    assert adapted.config.architecture == "matcher"
    assert adapted.predict(cycler_log([0.85]))["soh"].item() == pytest.approx(0.85, abs=0.015)


def test_gradients_are_exact_although_none_passes_through_the_solver():
    torch.manual_seed(0)
    network = build("matcher", points=24, curves=3, causes=6)
    batch = network.sampler(aged_runs(), 16, learn=True)(np.random.default_rng(0))
    batch, network = {name: part.double() for name, part in batch.items()}, network.double()
    # The log determinant is a clue with no gradient, so it is hidden from this check.
    network.judge.verdict[0].weight.data[:, 5] = 0
    bias = network.scatter.along[-1].bias
    (gradient,) = torch.autograd.grad(network.loss(batch), bias)
    before = network.loss(batch).item()
    bias.data += 1e-6 * gradient
    assert (network.loss(batch).item() - before) / 1e-6 == pytest.approx(float(gradient @ gradient), rel=1e-2)


def test_the_regression_reads_soh_from_any_window_and_ignores_a_voltage_shift():
    train = aged_runs(cells=1, checkups=24, seed=1003)
    network = adapt_network(build("matcher"), train, Settings(), 0).network
    regression = fit_regression(network.grid_V, network.tables, network.places)
    shifted = [replace(run, voltage_V=run.voltage_V + 0.005) for run in train]
    for low_V, high_V in [(3.8, 4.0), (3.9, 4.1)]:
        curves = network.grid.read([part for run in shifted if (part := window(run, low_V, high_V))])
        conditions = np.c_[curves.c_rate, curves.temperature_C]
        inputs = map(as_tensor, (np.nan_to_num(curves.charge), np.isfinite(curves.charge), conditions))
        # A matcher that knows nothing leaves the regression half of the say.
        unsure = torch.full((len(curves.soh),), 0.85), torch.ones(len(curves.soh))
        own = 2 * blended(regression, unsure, *inputs)[0].numpy() - 0.85
        assert np.abs(own - curves.soh).mean() < 0.3 * curves.soh.std()
