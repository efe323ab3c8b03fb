"""All that a step tells of a cell, in one form whether or not its network reports a status."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from socft.deploy.runtime import Estimates, Runtime
from socft.deploy.signature import PLAUSIBLE, STATUSES, signal_names
from socft.errors import ModelError
from socft.logs.run import Array
from socft.store.config import Config

OK, NO_VOLTAGE, NO_CURRENT, SKIPPED, STARTING = map(
    STATUSES.index, ("ok", "no_voltage", "no_current", "skipped", "starting")
)
# One standard deviation of a known SOC. A pack's cells are not all at the SOC that is known of the pack.
SEED_SPREAD, PACK_SEED_SPREAD = 0.005, 0.03


class Readings(NamedTuple):
    """Every field has the shape of a sample."""

    value: Array
    low: Array
    high: Array
    status: Array
    capacity_Ah: Array
    offset_C: Array
    soc_per_offset: Array


def readings_of(
    estimates: Estimates, samples: Sequence[Array], capacity_Ah: Array | float, config: Config
) -> Readings:
    """A network that learns no capacity and no offset keeps to those that it was given."""
    value, low, high = estimates
    status = sample_status(samples, capacity_Ah, config) if estimates.status is None else estimates.status
    if estimates.status is not None:
        status = np.where(samples[0] >= 0, status, np.uint8(SKIPPED))
    status = np.where(np.isnan(value) & (status == OK), np.uint8(STARTING), status)

    def learned(values: Array | None, otherwise: Array | float) -> Array:
        return np.broadcast_to(np.float32(otherwise), value.shape) if values is None else values

    offset = learned(estimates.offset_C, 0), learned(estimates.soc_per_offset, 0)
    return Readings(value, low, high, status, learned(estimates.capacity_Ah, capacity_Ah), *offset)


def sample_status(samples: Sequence[Array], capacity_Ah: Array | float, config: Config) -> Array:
    """What the samples alone show."""
    step_s, level, load, _ = samples
    level_name, load_name, _ = signal_names(config)
    status = np.full(np.shape(level), OK, np.uint8)
    status[~is_plausible(level, level_name)] = NO_VOLTAGE if level_name == "voltage_V" else SKIPPED
    status[~is_plausible(load / capacity_Ah, load_name)] = NO_CURRENT
    status[~(step_s >= 0)] = SKIPPED
    return status


def is_plausible(values: Array, signal: str) -> Array:
    return (values > PLAUSIBLE[signal][0]) & (values < PLAUSIBLE[signal][1])


def check_seedable(runtime: Runtime, how: str) -> None:
    if "told_soc" not in runtime.places:
        raise ModelError(
            f"The '{runtime.config.architecture}' network cannot be told an SOC, so leave out {how}, or "
            "adapt the default model to your cell."
        )


def seed(runtime: Runtime, state: Array, soc: Array | float, spread: Array | float) -> None:
    """The next step takes this as known. A cell whose `soc` is NaN is left as it is."""
    places, soc, spread = runtime.places, *np.broadcast_arrays(soc, spread, state[:, 0])[:2]
    known = ~np.isnan(soc)
    state[known, places["told_soc"]], state[known, places["told_spread"]] = soc[known], spread[known]
