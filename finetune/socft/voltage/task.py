"""Terminal voltage, for every row, from the load and the temperature."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from socft.errors import LogError
from socft.learning.task import Control, Estimator, Task
from socft.logs.run import Array, CellData, Run
from socft.soc.task import shorter_campaign

if TYPE_CHECKING:
    from socft.logs import Log
    from socft.physics.circuit.thevenin import Circuit

INPUTS = ("current", "power")
WAKE_SHARES = (0.3, 0.6)
# A row whose SOC moves this much more than its current explains follows a load that was not logged.
UNLOGGED_SOC = 0.01


class TerminalVoltage(Task):
    name = "voltage"
    default_base = "voltage-base"
    unit = "mV"
    unit_scale = 1000.0
    scenarios: ClassVar[dict[str, str]] = {
        "full": "The load, temperature and SOC of the whole run, and none of its voltage.",
        "wake": "The same from 30 and 60 % of its length, without the load that came before.",
    }
    headline_scenario = "full"
    split_by = "run"
    amount_unit = "hours"

    def label(self, logs: Sequence["Log"], capacity_Ah: float | None, initial_soc: float | None) -> CellData:
        from socft.logs.labels.soc import label_soc

        return label_soc(logs, capacity_Ah, initial_soc)

    def truth(self, run: Run) -> Array:
        return run.voltage_V

    def cases(self, run: Run, number: int) -> Iterator[tuple[str, Run]]:
        yield "full", run
        for share in WAKE_SHARES:
            start_s = run.time_s[0] + share * (run.time_s[-1] - run.time_s[0])
            yield "wake", run.rows(slice(np.searchsorted(run.time_s, start_s), None))

    def controls(self) -> dict[str, Control]:
        description = "A Thevenin circuit of three RC pairs, over SOC and temperature, driven by the current."
        return {"circuit": Control(description, fit_thevenin)}

    def amount(self, runs: Sequence[Run]) -> float:
        return sum(run.hours for run in runs)

    def subset(self, runs: Sequence[Run], share: float, rng: np.random.Generator) -> list[Run]:
        return shorter_campaign(runs, share, rng)


def signals(run: Run, inputs: str) -> Array:
    """All that a voltage model is given, [rows, 3]: SOC, load and temperature.

    The load is the C-rate, or watts for each Ah. A model of power is never told the current, from which it
    could work out the voltage, so its SOC is that of the first row, or of the last unlogged jump.
    """
    soc = _known_soc(run)
    if inputs == "current":
        return np.column_stack([soc, run.c_rate, run.temperature_C])
    told = np.maximum.accumulate(np.where(_uncounted(run), np.arange(len(run)), 0))
    return np.column_stack([soc[told], run.c_rate * run.voltage_V, run.temperature_C])


def with_soc(run: Run, initial_soc: float | None) -> Run:
    """The run with its SOC counted from `initial_soc`, or else with the SOC that it has."""
    if initial_soc is None:
        return replace(run, soc=_known_soc(run))
    if not 0 <= initial_soc <= 1:
        raise LogError(
            f"--initial-soc is a fraction from 0 to 1, and {initial_soc:g} is not. Pass 0.8 for 80 %."
        )
    return replace(run, soc=initial_soc + run.charged_Ah() / run.capacity_Ah)


def fit_thevenin(runs: Sequence[Run]) -> Estimator:
    """Three pairs are offered; the fit leaves at zero a pair that the runs do not call for."""
    from socft.physics.circuit.fitting import fit_circuit

    return partial(_circuit_voltage_V, fit_circuit(runs, pairs=3))


def _circuit_voltage_V(circuit: "Circuit", run: Run) -> Array:
    return circuit.voltage_V(run, _known_soc(run))


def _known_soc(run: Run) -> Array:
    if run.soc is None:
        raise LogError(
            f"{run.name}: a voltage model must know the SOC at the start. "
            "Add a 'soc' column or pass --initial-soc."
        )
    return run.soc


def _uncounted(run: Run) -> Array:
    return (
        np.abs(np.diff(_known_soc(run) - run.charged_Ah() / run.capacity_Ah, prepend=np.inf)) > UNLOGGED_SOC
    )
