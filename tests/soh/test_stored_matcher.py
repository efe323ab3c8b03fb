"""A `matcher` model as the first release stored it. Its files must never be regenerated."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

import socft
from socft import storage
from socft.health.charges import charging_spans
from socft.logs import read_logs
from socft.reference import TOLERANCE
from support.aged import cycler_log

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
    assert storage.read_model(STORED).reference.departure(model.network) < TOLERANCE


def test_it_can_be_adapted_again():
    adapted = socft.load(STORED).adapt(
        cycler_log(np.linspace(0.98, 0.74, 13)), capacity_Ah=2.0, compare=False
    )
    assert adapted.config.architecture == "matcher"
    assert adapted.predict(cycler_log([0.85]))["soh"].item() == pytest.approx(0.85, abs=0.015)
