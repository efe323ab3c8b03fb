"""A cleaned log, and the options that say how to read one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import TYPE_CHECKING

import numpy as np

from socft.errors import LogError
from socft.logs.counter import integral_steps_Ah
from socft.logs.run import GAP_S, Array, Run

if TYPE_CHECKING:
    from socft_cards.record import DataSource


def check_capacity(capacity_Ah: float | None) -> None:
    if capacity_Ah is not None and not 0 < capacity_Ah < np.inf:
        raise LogError(f"--capacity must be a positive number of Ah, not {capacity_Ah:g}.")


@dataclass(frozen=True)
class ReadOptions:
    """What a file cannot say for itself.

    `columns` maps a signal to `NAME`, `NAME:UNIT` or `:UNIT`, such as `{"current": "I:-mA"}`. A minus sign
    before the unit says that discharge is positive. `capacity_Ah` is that of one cell, and a pack's voltage
    and current are divided by `series` and `parallel`. With `causal`, as prediction needs, no row is repaired
    from a later one. With `keep_missing_voltage`, which is for prediction too, a row whose voltage is missing
    or impossible stays, with NaN for it. `series` of 1 lets the log's own cell voltages give the count.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    temperature_C: float | None = None
    capacity_Ah: float | None = None
    series: int = 1
    parallel: int = 1
    causal: bool = False
    keep_missing_voltage: bool = False

    def __post_init__(self) -> None:
        check_capacity(self.capacity_Ah)
        if self.temperature_C is not None and not -60 <= self.temperature_C <= 150:
            raise LogError(f"--temperature must be in °C, from −60 to 150, not {self.temperature_C:g}.")
        if self.series < 1 or self.parallel < 1:
            raise LogError("--series and --parallel count cells, so they must be 1 or more.")


@dataclass(frozen=True)
class Choice:
    """The column that a signal was read from, and its unit there."""

    column: str
    unit: str
    parts: tuple[str, ...] = ()  # the columns, for a signal that has several


@dataclass(frozen=True, eq=False)
class Log:
    """One file or frame of one cell, with finite signals and rising time. Positive current charges.

    A pack is read as its mean cell. The voltage holds NaN only under `ReadOptions.keep_missing_voltage`.
    """

    name: str
    sha256: str
    time_s: Array
    voltage_V: Array
    current_A: Array
    temperature_C: Array | None
    row_map: Array  # for each input row, its row here; a dropped row points at the last one kept before it
    soc: Array | None = None
    soh: Array | None = None  # NaN where the log gives none
    cycle: Array | None = None
    counter_Ah: Array | None = None  # the cycler's own net charge since the first row
    clock_s: tuple[float, float] | None = None  # the wall clock at the first and last row, from 1970
    assumed_C: float | None = None  # the room temperature of a cycler that logged none; `notes` warns of it
    dataset: tuple[str, str | None] | None = None  # its name and revision, if it came from the Hub
    columns: Mapping[str, Choice] = field(default_factory=dict)
    unstated: frozenset[str] = frozenset()  # signals read in the product's unit because nothing shows another
    notes: list[str] = field(default_factory=list)  # every repair and assumption
    part: str = ""  # its name among the logs of its file, where there are several
    cell: str = ""  # where its file says which of several cells it is of
    clock_is_utc: bool = False  # otherwise `clock_s` is a local time
    series: int = 1  # what the pack's voltage was divided by, as given or as counted
    cell_voltages_V: Array | None = None  # [rows, cells], with NaN for a bad reading
    voltage_extremes_V: Array | None = (
        None  # [rows, 2]: the lowest and highest cell, where only those are logged
    )

    def __len__(self) -> int:
        return len(self.time_s)

    @property
    def stem(self) -> str:
        return PurePath(self.name.removesuffix(".gz")).stem

    @property
    def step_s(self) -> Array:
        """The interval before each row: zero for the first."""
        return np.diff(self.time_s, prepend=self.time_s[0])

    @property
    def hours(self) -> float:
        """Logged hours, without gaps."""
        step_s = self.step_s
        return float(step_s[step_s <= GAP_S].sum() / 3600)

    def charged_Ah(self) -> Array:
        """Net charge since the first row: the cycler's count, or else the integral without gaps."""
        if self.counter_Ah is not None:
            return self.counter_Ah
        return np.cumsum(integral_steps_Ah(self.time_s, self.current_A))

    def source(self) -> "DataSource":
        from socft_cards.record import DataSource

        repo, revision = self.dataset or (None, None)
        return DataSource(name=self.name, sha256=self.sha256, hours=self.hours, repo=repo, revision=revision)

    def as_run(self, capacity_Ah: float, assumed_C: float | None = None) -> Run:
        """The whole log as one run. Without a temperature it refuses, unless given one to assume."""
        temperature_C = self.temperature_C
        assumed_C = self.assumed_C if assumed_C is None else assumed_C
        if temperature_C is None:
            if assumed_C is None:
                raise LogError(
                    f"{self.name} has no temperature. Give it in °C with --temperature, "
                    "or name its column with --column temperature=NAME."
                )
            temperature_C = np.full(len(self), float(assumed_C))
        return Run(
            self.name, self.time_s, self.voltage_V, self.current_A, temperature_C, capacity_Ah, soc=self.soc
        )
