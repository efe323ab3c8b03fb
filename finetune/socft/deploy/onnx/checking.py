"""Compares an exported graph with torch, on made-up samples that span the model's valid range."""

import numpy as np
import torch

from socft.deploy.charges import WholeCharges
from socft.deploy.onnx.estimator import Estimator
from socft.deploy.runtime import Runtime, samples_of
from socft.deploy.signature import input_names
from socft.errors import ModelError
from socft.learning.network import Network
from socft.logs.run import GAP_S, Array, Run
from socft.store.config import Config
from socft.store.reference import made_up_signals

TOLERANCE = 1e-4  # 0.01 points of SOC or SOH, or 0.1 mV
STATE_TOLERANCE = 5e-3
# SOH comes from a linear system, which magnifies rounding on a charge that fits no reference, as a made-up
# one may. Its interval is then wide, so a share of that is allowed too.
SOH_INTERVAL_SHARE = 0.05
# Likewise the gauge, which weighs its explanations of samples that no cell would give.
INTERVAL_SHARES = {"gauge": 0.02}


def made_up_samples(config: Config) -> Array:
    """A charge, a gap and some pulses for a cell of 1 Ah, as [rows, 4]: the time step and the signals."""
    parts = [np.column_stack(samples_of(each.run(), config)) for each in made_up_signals(config.valid_range)]
    for part in parts[1:]:
        part[0, 0] = 2 * GAP_S
    return np.concatenate(parts).astype(np.float32)


def with_faults(samples: Array) -> Array:
    """A copy in which each input is missing once, late enough for the estimator to be under way."""
    faulty = samples.copy()
    for column in range(samples.shape[1]):
        faulty[-20 + 3 * column, column] = np.nan
    return faulty


def tolerances(estimates: Array, config: Config) -> Array:
    """How far another implementation may be from each of these [3, rows] estimates."""
    share = SOH_INTERVAL_SHARE if config.task == "soh" else INTERVAL_SHARES.get(config.architecture, 0.0)
    return TOLERANCE + share * np.nan_to_num(estimates[2] - estimates[1])


def example_inputs(estimator: Estimator, shape: tuple[int, ...]) -> dict[str, Array]:
    """Inputs to trace with, whose samples are [cells] or [rows, cells]."""
    samples = made_up_samples(estimator.config)[: np.prod(shape)].T.copy().reshape(4, *shape)
    state, capacity_Ah = (
        np.zeros((shape[-1], estimator.state_size), np.float32),
        np.ones(shape[-1], np.float32),
    )
    return dict(zip(input_names(estimator.config), [state, *samples, capacity_Ah], strict=True))


def check_against_torch(content: bytes, estimator: Estimator) -> None:
    """Check a graph one row at a time, and then in two long pieces."""
    runtime, samples = Runtime(content, estimator.config), with_faults(made_up_samples(estimator.config))
    stepped = _check_steps(runtime, estimator, samples)
    # The first piece ends between two ticks and has no fault. The second must carry on from it.
    head, state = runtime.resume(runtime.cold_state(), list(samples[:-31].T), 1.0)
    tail, _ = runtime.resume(state, list(samples[-31:].T), 1.0)
    _require_close(
        np.hstack([head, tail]), stepped, tolerances(stepped, estimator.config), "many rows at once"
    )


def check_whole_charge(graph: WholeCharges, network: Network, charge: Run) -> None:
    if given := graph.read(charge):
        expected = np.concatenate(network.estimate(charge))
        _require_close(
            np.array(given), expected, TOLERANCE + 4 * SOH_INTERVAL_SHARE * given[1], "a whole charge"
        )


def _check_steps(runtime: Runtime, estimator: Estimator, samples: Array) -> Array:
    """Torch takes all the same steps at once, as a batch of cells. Gives the estimates, [3, rows]."""
    states, rows = [runtime.cold_state()], []
    for sample in samples:
        row, state = runtime.resume(states[-1], list(sample[:, None]), 1.0)
        states.append(state)
        rows.append(row)
    inputs = (np.vstack(states[:-1]), *samples.T.copy(), np.ones(len(samples), np.float32))
    with torch.no_grad():
        *expected, next_states = (part.numpy() for part in estimator.step(*map(torch.from_numpy, inputs)))
    estimates, size = np.hstack(rows), 1 + np.abs(next_states)
    _require_close(estimates, np.array(expected), tolerances(estimates, estimator.config), "its estimates")
    _require_close(np.vstack(states[1:]) / size, next_states / size, STATE_TOLERANCE, "its state")
    return estimates


def _require_close(given: Array, expected: Array, tolerance: Array | float, what: str) -> None:
    if not np.allclose(given, expected, rtol=0, atol=tolerance, equal_nan=True):
        worst = np.abs(np.nan_to_num(given, nan=9) - np.nan_to_num(expected, nan=9)).max()
        raise ModelError(
            f"The exported graph differs from torch by {worst:.2g} in {what}, so it was not written. "
            "Please report this, with your versions of torch and onnxruntime."
        )
