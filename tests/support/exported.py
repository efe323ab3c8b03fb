"""Models and runs for tests of prediction and export."""

from dataclasses import replace

import numpy as np
import polars as pl
import torch

from socft import Model, registry
from socft.logs.run import Run
from support.toy import CAPACITY_AH, toy_base
from support.uneven import toy_run

SIGNALS = ["time_s", "voltage_V", "current_A", "temperature_C"]
AGREEMENT = 1e-4  # 0.01 points


def untrained(architecture, **sizes):
    base = toy_base()
    torch.manual_seed(0)
    network = registry.build(architecture, **sizes).eval()
    changes = {"task": network.task, "architecture": architecture, "sizes": network.sizes}
    config = base.config.model_copy(update=changes | {"capacity_Ah": CAPACITY_AH})
    return Model.from_network(network, config, base.evaluation)


def cycling(rows, step_s):
    """The toy cell, emptied and filled again and again."""
    run = toy_run()
    soc = np.r_[run.soc, run.soc[::-1]]
    place = np.arange(rows) * step_s / 10
    soc = np.interp(place % len(soc), np.arange(len(soc)), soc)
    current_A = np.diff(soc, prepend=soc[0]) * CAPACITY_AH * 3600 / step_s
    voltage_V = 3.3 + 0.6 * soc + 0.3 * soc**3 + 0.04 * current_A
    return Run(
        "cycling", 10 * place, voltage_V, current_A, 20 + 5 * np.sin(place / 999), CAPACITY_AH, soc=soc
    )


def ragged(seed, rows=150):
    """Repeated, short and long steps, and gaps, some of them side by side."""
    steps = [0.001, 0.1, 0.9, 2.5, 10.0, 31.0, 200.0, 700.0]
    step_s = np.random.default_rng(seed).choice(steps, rows, p=[0.05, 0.1, 0.3, 0.3, 0.1, 0.07, 0.04, 0.04])
    return replace(toy_run(seed=seed).rows(slice(30, 30 + rows)), time_s=1.7e9 + np.cumsum(step_s))


def table_of(run, columns=SIGNALS):
    return pl.DataFrame({name: getattr(run, name) for name in columns})


def samples_of(run):
    return table_of(run).rows()
