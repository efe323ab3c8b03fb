"""The unit of data that networks and controls see."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from socft_cards.record import DataSource

Array = NDArray[Any]

# Nothing is integrated over a longer step between two rows. Cyclers log rests as sparsely as every 5 minutes.
GAP_S = 600.0
# A shorter step may be a logger's failure too, if it is this long and this many times the step before.
PAUSE_S, PAUSE_FACTOR = 30.0, 4.0


def pauses(step_s: Array) -> Array:
    """The rows that follow a gap, or what may be one."""
    return (step_s > GAP_S) | ((step_s > PAUSE_S) & (step_s > PAUSE_FACTOR * np.r_[0, step_s[:-1]]))


@dataclass(frozen=True, eq=False)
class Run:
    """A stretch of one cell's log, with finite signals and rising time.

    A row's current is the mean over the interval before it, and positive current charges.
    """

    name: str
    time_s: Array
    voltage_V: Array
    current_A: Array
    temperature_C: Array
    capacity_Ah: float
    cell: str = ""  # runs of one physical or virtual cell share this
    soc: Array | None = None
    soh: float | None = None
    cycle: float | None = None
    mask: Array | None = None  # where given, only these rows may be trained on or scored

    def __len__(self) -> int:
        return len(self.time_s)

    @property
    def c_rate(self) -> Array:
        return self.current_A / self.capacity_Ah

    @property
    def step_s(self) -> Array:
        """The interval before each row: zero for the first."""
        return np.diff(self.time_s, prepend=self.time_s[0])

    @property
    def usable(self) -> Array:
        return np.ones(len(self), dtype=bool) if self.mask is None else self.mask

    @property
    def hours(self) -> float:
        """Hours of usable rows, without gaps."""
        step_s = self.step_s
        return float(step_s[self.usable & (step_s <= GAP_S)].sum() / 3600)

    def charged_Ah(self) -> Array:
        """Net charge since the first row, without gaps."""
        step_s = self.step_s
        return np.cumsum(np.where(step_s <= GAP_S, self.current_A * step_s, 0.0)) / 3600

    def rows(self, selection: slice | Array) -> Self:
        columns = {column.name: getattr(self, column.name) for column in fields(self)}
        cut: dict[str, Any] = {
            name: values[selection] for name, values in columns.items() if isinstance(values, np.ndarray)
        }
        return replace(self, **cut)


@dataclass(frozen=True)
class CellData:
    """Labelled runs, with where they came from and what was assumed to label them."""

    runs: Sequence[Run]
    capacity_Ah: float
    sources: list[DataSource] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
