"""Carries a stream over from a shipped baseline of an earlier release to the one that replaced it."""

import numpy as np

from socft.logs.run import Array

# The SHA-256 of their weights, with the name and architecture of their successors. The networks differ,
# so only the clock and the last estimate carry over.
REPLACED = {
    "126aefe7e25a144b920221ca750a21a6b27f3affe21915c0f95bca47270a2d9c": ("soc-base", "gauge"),
    "9807d46f5ebdcc443800522d53559b2d5ce5b5b3629ee6f42dd4c987d84651b7": ("soc-virtual", "gauge"),
    "18fbb9d46be29b4a85ff914d4730f94897de01e17ae64a4a252a07ce25d85a60": ("soh-base", "fade"),
    "fc507cd39a4732c9c67b5ef938386e665651cea74d97bfa75f9e4ff001cd4c6e": ("soh-virtual", "fade"),
}
# Every state begins with the time since its last usable sample, the temperature, the estimate and its spread.
SAMPLE, VALUE, SPREAD = slice(0, 2), 2, 3
HELD_SOH = slice(18, 20)  # where `fade` keeps its estimate and spread between charges
LEAST_SPREAD = 0.02  # the baselines of 0.1.0 knew no cell, so their last SOC is only a hint


def carried_over(old: Array, cold: Array, task: str) -> Array:
    """The `cold` state, with what it can hold of the `old` one. An SOC has to be seeded as well."""
    state = cold.copy()
    state[:, SAMPLE] = old[:, SAMPLE]
    if task == "soh":
        state[:, HELD_SOH] = old[:, [VALUE, SPREAD]]
    return state


def last_soc(old: Array) -> tuple[Array, Array]:
    """As a seed: NaN for a cell that had no estimate."""
    return np.where(old[:, SPREAD] > 0, old[:, VALUE], np.nan), old[:, SPREAD].clip(LEAST_SPREAD, 1)
