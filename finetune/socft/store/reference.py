"""The schema of `reference.json`: checksums, and made-up inputs with the outputs that a model gave for them.

The file is shared with the model, so the inputs are built from its valid range, never from a user's log.
"""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from socft.logs.run import Array, Run
from socft_cards.record import Part, ValidRange

FORMAT_VERSION = 1
ROWS = 120
# Other processors, and other releases of torch, round float32 differently.
TOLERANCE = 1e-3


class Estimating(Protocol):
    def estimate(self, run: Run) -> tuple[Array, Array]: ...


class Signals(Part):
    """The log of a cell of 1 Ah, whose current is therefore its C-rate."""

    name: str
    time_s: list[float]
    voltage_V: list[float]
    current_A: list[float]
    temperature_C: list[float]
    soc: list[float]

    def run(self) -> Run:
        columns: dict[str, Any] = {name: np.array(values) for name, values in self if name != "name"}
        return Run(name=self.name, capacity_Ah=1.0, **columns)


class Example(Part):
    signals: Signals
    value: list[float | None]
    spread: list[float | None]


class Reference(Part):
    format_version: int = FORMAT_VERSION
    sha256: dict[str, str]
    examples: list[Example]

    def departure(self, network: Estimating) -> float:
        """The largest difference between this network's outputs and the recorded ones."""
        worst = 0.0
        for example in self.examples:
            recorded = np.array([example.value, example.spread], dtype=float)
            given = np.array(network.estimate(example.signals.run()))
            if not np.array_equal(np.isfinite(recorded), np.isfinite(given)):
                return np.inf
            worst = max(worst, float(np.nan_to_num(np.abs(given - recorded)).max()))
        return worst


def examples(network: Estimating, valid: ValidRange) -> list[Example]:
    made = []
    for signals in made_up_signals(valid):
        value, spread = network.estimate(signals.run())
        made.append(Example(signals=signals, value=_rounded(value), spread=_rounded(spread)))
    return made


def made_up_signals(valid: ValidRange) -> Iterator[Signals]:
    share = np.linspace(0, 1, ROWS)
    low_V, high_V = valid.voltage_V
    ramp_V = low_V + (high_V - low_V) * np.sqrt(share)
    yield _signals("charge", valid, np.full(ROWS, 50.0), ramp_V, np.full(ROWS, 0.5), start_soc=0.05)
    if valid.c_rate[0] < 0:
        c_rate = np.resize(np.repeat([-1.0, 0.0, -0.4, 0.3, -1.5], 7), ROWS)
        voltage_V = low_V + (high_V - low_V) * (0.75 - 0.05 * share + 0.04 * c_rate)
        yield _signals("pulses", valid, np.resize([1.0, 2.0, 6.0], ROWS), voltage_V, c_rate, start_soc=0.7)


def _signals(
    name: str, valid: ValidRange, step_s: Array, voltage_V: Array, c_rate: Array, start_soc: float
) -> Signals:
    step_s = np.r_[0.0, step_s[1:]]
    return Signals(
        name=name,
        time_s=_rounded(np.cumsum(step_s)),
        voltage_V=_rounded(voltage_V),
        current_A=_rounded(c_rate),
        temperature_C=_rounded(np.full(ROWS, np.mean(valid.temperature_C))),
        soc=_rounded(start_soc + np.cumsum(c_rate * step_s) / 3600),
    )


def _rounded(values: Array) -> list[Any]:
    return [round(float(value), 6) if np.isfinite(value) else None for value in values]
