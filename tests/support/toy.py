"""A toy cell's logs and a tiny base model, for tests of what surrounds the networks."""

import sys

import numpy as np
import polars as pl
import pytest
import torch

from socft import Model, cli, registry
from socft.store.config import Config
from socft_cards.record import Evaluation, ValidRange

CAPACITY_AH = 2.0
# Enough to move the weights, and no more.
QUICK = 0.004


def toy_log(temperature_C=25.0, seed=0, rows=360):
    """A drive from full to nearly empty, a row every 10 s, through one resistance that rises in the cold."""
    rng = np.random.default_rng(seed)
    demand = np.repeat(rng.uniform(-0.3, 2.0, rows // 4), 4)
    demand[:4] = 0.0
    soc = 1 - 0.9 * np.cumsum(demand) / demand.sum()
    current_A = np.diff(soc, prepend=1.0) * CAPACITY_AH * 3600 / 10
    resistance_ohm = 0.04 * np.exp((25 - temperature_C) / 40)
    return pl.DataFrame(
        {
            "time_s": 10.0 * np.arange(rows),
            "voltage_V": 3.3 + 0.6 * soc + 0.3 * soc**3 + resistance_ohm * current_A,
            "current_A": current_A,
            "temperature_C": temperature_C + 1 - soc,
            "soc": soc,
        }
    )


def toy_base(architecture="observer"):
    """An untrained network of a few hundred weights, shaped like a baseline."""
    torch.manual_seed(0)
    sizes = {"width": 8, "layers": 1, "embedding": 4} if architecture == "observer" else {}
    network = registry.build(architecture, **sizes).eval()
    valid = ValidRange(temperature_C=(-20, 45), c_rate=(-5, 3), voltage_V=(2.5, 4.3))
    shared = {"task": "soc", "architecture": architecture, "valid_range": valid}
    evaluation = Evaluation(
        socft_version="0.1.0",
        name="toy-base",
        unit="points",
        parameters=sum(parameter.numel() for parameter in network.parameters()),
        seed=0,
        command="",
        data=[],
        headline_scenario="wake",
        **shared,
    )
    return Model.from_network(network, Config(sizes=network.sizes, **shared), evaluation)


def run_socft(*words):
    """Run the command in this process, and give its exit status."""
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as ended:
        patch.setattr(sys, "argv", ["socft", *map(str, words)])
        cli.main()
    return ended.value.code
