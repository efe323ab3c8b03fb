"""A BMS's own SOC, against the true SOC of a simulated cell."""

import numpy as np
import polars as pl
import pytest

from socft.logs import ReadOptions, read_logs
from socft.logs.labels.soc import label_soc
from support.advice import flags_in
from support.cycling import CAPACITY_AH, Cycler

DAYS = (
    Cycler(0.8)
    .drive(0.6)
    .pause(30_000)
    .drive(0.3)
    .pause(50_000)
    .rest()
    .charge()
    .rest()
    .pause(9000)
    .drive(0.5)
    .table()
)
TRUE = DAYS["soc"].to_numpy()
ROWS = np.arange(len(TRUE))
FULL = int(TRUE.argmax())


def labelled(bms, options=None):
    data = label_soc(read_logs(DAYS.drop("soc").with_columns(SOC=np.round(100 * bms)), options), CAPACITY_AH)
    warnings = [line for line in data.assumptions if line.startswith("WARNING")]
    return np.concatenate([run.soc for run in data.runs]), warnings, data


def test_a_sound_column_is_kept_with_every_row_and_gap():
    soc, warnings, data = labelled(TRUE)
    np.testing.assert_allclose(soc, np.round(TRUE, 2), atol=1e-9)
    assert not warnings
    assert sorted(step for run in data.runs for step in run.step_s if step > 600) == [9010, 30_010, 50_010]


FAULTS = {
    "short at a full charge": TRUE - 0.2,
    "jumps": TRUE - 0.2 * (ROWS < FULL - 5),
    "jumps ": TRUE + 0.15 * (ROWS < 30),
    "drifts": np.where(ROWS < 20, TRUE, np.where(DAYS["time_s"] < 20_000, TRUE[20], TRUE)),
    "invalid code": np.where(ROWS % 97 == 50, 2.55, np.where(ROWS % 131 == 7, -0.01, TRUE)),
    "invalid code ": np.where((ROWS < 4) | (abs(ROWS - 100) < 9), 0, TRUE),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_column_is_replaced_with_a_warning(fault):
    soc, warnings, _ = labelled(FAULTS[fault])
    assert len(soc) == len(TRUE)
    assert np.abs(soc - TRUE).max() < (0.07 if fault == "drifts" else 0.02)
    assert fault.strip() in warnings[0]


def test_the_flag_in_the_warning_keeps_the_column():
    ((_, choice),) = flags_in(labelled(TRUE - 0.2)[1][0])
    soc, warnings, _ = labelled(TRUE - 0.2, ReadOptions(dict([choice.split("=")])))
    assert not warnings
    np.testing.assert_allclose(soc, TRUE - 0.2, atol=0.006)


def test_a_reference_that_stops_short_of_full_is_left_alone():
    data = label_soc(read_logs(DAYS.with_columns(pl.col("soc") - 0.1)))
    np.testing.assert_array_equal(np.concatenate([run.soc for run in data.runs]), TRUE - 0.1)


@pytest.mark.parametrize(("name", "scale"), [("SOC", 1000), ("BMS_SOC", 1e6), ("SOC (%)", 1)])
def test_the_scale_of_a_column_is_found(name, scale):
    (log,) = read_logs(DAYS.drop("soc").with_columns(**{name: TRUE * scale}))
    np.testing.assert_allclose(log.soc, TRUE)
