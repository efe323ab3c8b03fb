"""A cycler with a DFN cell on it: steps go in, a log comes out."""

from functools import lru_cache

import numpy as np

from socft.logs.run import Array, Run
from socft.physics.dfn.parameter_sets import Cell
from socft.physics.dfn.solver import KNOTS, Demand, Rows, dfn_of

CAPACITY_C_RATE = 0.02
TAPER_C_RATE = 0.02
LONGEST_HOLD_S = 6 * 3600.0
SHORTEST_ROW_S = 0.05


@lru_cache(maxsize=16)
def capacity_Ah(cell: Cell) -> float:
    """What a full cell gives at C/50 and 25 °C. SOC is a share of this at every temperature."""
    dfn = dfn_of(cell)
    slow = Demand(np.full(2, -CAPACITY_C_RATE), 3 * 3600 / CAPACITY_C_RATE, 25.0, dfn.empty_V)
    return round(float(dfn.advance(None, slow, 3600.0).rows.drawn_Ah[-1]), 5)


class Cycler:
    """It starts with a full cell. C-rates are sizes, in multiples of the nominal capacity."""

    def __init__(self, cell: Cell, ambient_C: float) -> None:
        self.cell, self.ambient_C = cell, ambient_C
        self.dfn, self.capacity_Ah = dfn_of(cell), capacity_Ah(cell)
        start = self.dfn.advance(None, Demand(np.zeros(2), 1.0, ambient_C), 1.0)
        self._state = start.state
        self._log = [Rows(*(column[:1] for column in start.rows))]

    @property
    def soc(self) -> float:
        return 1 - float(self._log[-1].drawn_Ah[-1]) / self.capacity_Ah

    def rest(self, duration_s: float, row_s: float = 10.0) -> None:
        self._steady(0.0, duration_s, row_s)

    def pulse(self, signed_c_rate: float, duration_s: float) -> None:
        self._steady(signed_c_rate, duration_s, 1.0)

    def discharge(self, c_rate: float, to_soc: float = -1.0, row_s: float | None = None) -> None:
        """Down to `to_soc` or the lower voltage limit, whichever comes first."""
        self._steady(-c_rate, self._time_s(self.soc - to_soc, c_rate), row_s or _row_s(c_rate))

    def charge(self, c_rate: float, to_soc: float = 2.0) -> None:
        """At constant current, up to `to_soc` or the upper voltage limit."""
        self._steady(c_rate, self._time_s(to_soc - self.soc, c_rate), _row_s(c_rate), 0.98 * c_rate)

    def charge_fully(self, c_rate: float, row_s: float | None = None) -> None:
        """At constant current, then at constant voltage until the current has tapered."""
        duration_s = self._time_s(1 - self.soc, c_rate) + LONGEST_HOLD_S
        self._steady(c_rate, duration_s, row_s or _row_s(c_rate), min(TAPER_C_RATE, c_rate / 2))

    def drive(self, signed_c_rates: Array, knot_s: float, to_soc: float = -1.0) -> None:
        """Repeat a load, logged at 1 Hz, down to about `to_soc` or to the lower voltage limit."""
        first, stopped = 0, False
        while not stopped and self.soc > to_soc:
            knots = signed_c_rates.take(range(first, first + KNOTS), mode="wrap")
            stopped = self._take(Demand(knots, knot_s, self.ambient_C, self.dfn.empty_V), 1.0)
            first += KNOTS - 1

    def run(self, name: str) -> Run:
        log = Rows(*map(np.concatenate, zip(*self._log, strict=True)))
        # The solver's own error would otherwise show as a current during rests.
        current_A = self.dfn.nominal_Ah * np.round(log.current_A / self.dfn.nominal_Ah, 5) + 0.0
        soc = 1 - log.drawn_Ah / self.capacity_Ah
        return Run(
            name,
            log.time_s,
            log.voltage_V,
            current_A,
            log.temperature_C,
            self.capacity_Ah,
            self.cell.name,
            soc,
        )

    def _time_s(self, soc_change: float, c_rate: float) -> float:
        return round(3600 * soc_change * self.capacity_Ah / (c_rate * self.dfn.nominal_Ah))

    def _steady(
        self, signed_c_rate: float, duration_s: float, row_s: float, taper: float | None = None
    ) -> None:
        if duration_s > 0:
            floor_V = self.dfn.empty_V if signed_c_rate < 0 else None
            self._take(Demand(np.full(2, signed_c_rate), duration_s, self.ambient_C, floor_V, taper), row_s)

    def _take(self, demand: Demand, row_s: float) -> bool:
        """Take a step and log it. Says whether a limit ended it."""
        rows, stopped, state = self.dfn.advance(self._state, demand, row_s)
        if rows.time_s[-1] < SHORTEST_ROW_S:
            return True  # the cell was at the limit already
        # Of samples that all but coincide, as the last two may, the later is logged.
        kept = np.diff(rows.time_s, append=np.inf) >= SHORTEST_ROW_S
        rows = Rows(*(column[kept] for column in rows))
        # A row is a mean over the interval before it. Under a steady load its voltage is the last one
        # instead, so that a step is seen to end at its limit.
        voltage_V = _means(rows.voltage_V) if len(demand.c_rates) > 2 else rows.voltage_V[1:]
        time_s = self._log[-1].time_s[-1] + rows.time_s[1:]
        self._log.append(
            Rows(time_s, voltage_V, _means(rows.current_A), rows.temperature_C[1:], rows.drawn_Ah[1:])
        )
        self._state = state
        return stopped


def _means(samples: Array) -> Array:
    return (samples[:-1] + samples[1:]) / 2


def _row_s(c_rate: float) -> float:
    return min(max(5 / c_rate, 2.0), 30.0)
