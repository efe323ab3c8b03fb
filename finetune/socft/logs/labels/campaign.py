"""Logs without an SOC column, put in order and joined wherever their charge carries on."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate

import numpy as np

from socft.logs.cleaning.temperature import ROOM_C
from socft.logs.labels import full_charges
from socft.logs.labels.full_charges import Piece
from socft.logs.log import Log
from socft.logs.run import Array

# Cut-offs lie below this share of the charge voltage: 3.0 of 4.2 V, 2.5 of 3.6 V, 1.8 of 2.7 V.
_CUT_OFF_SHARE = 0.74


@dataclass(frozen=True)
class Anchor:
    """A row whose SOC is known."""

    log: str
    time_s: float
    soc: float
    reason: str
    row: int  # in its chain
    charge_start: int  # the row at which the charge that led to it began


@dataclass(frozen=True)
class Discharge:
    """From an anchor to the lowest point before the next one, or from that point up to the first anchor."""

    log: str
    depth_Ah: float
    from_soc: float
    hours: float  # under load
    lowest_V: float
    typical_end_V: float
    reached_cut_off: bool
    rows: slice  # in its chain; empty for the way up to the first anchor
    usual_A: float
    steady: bool  # at a constant current or power, as a test of capacity is
    temperature_C: float
    health: float


@dataclass(eq=False)
class Chain:
    """Pieces, perhaps of several files, over which charge is counted as one."""

    pieces: list[Piece]
    anchors: list[Anchor] = field(default_factory=list)
    health: Array | None = None  # where the cell fades, each row's capacity as a share of its best

    @cached_property
    def starts(self) -> list[int]:
        return list(accumulate((len(piece.charge_Ah) for piece in self.pieces), initial=0))

    @cached_property
    def charge_Ah(self) -> Array:
        """Nothing is counted between one piece and the next."""
        before = accumulate((piece.charge_Ah[-1] for piece in self.pieces), initial=0.0)
        return np.concatenate(
            [piece.charge_Ah + offset for piece, offset in zip(self.pieces, before, strict=False)]
        )

    @cached_property
    def step_s(self) -> Array:
        return np.concatenate([np.diff(piece.time_s, prepend=piece.time_s[0]) for piece in self.pieces])

    @cached_property
    def voltage_V(self) -> Array:
        return np.concatenate([piece.voltage_V for piece in self.pieces])

    @cached_property
    def temperature_C(self) -> Array:
        """Logs without one count as alike."""
        return np.concatenate(
            [
                np.full(len(piece.charge_Ah), ROOM_C)
                if piece.log.temperature_C is None
                else piece.log.temperature_C[piece.rows]
                for piece in self.pieces
            ]
        )

    def log_at(self, row: int) -> Log:
        return self.pieces[int(np.searchsorted(self.starts, row, side="right")) - 1].log

    def soc(self, capacity_Ah: float) -> tuple[Array, float]:
        """SOC in every row, and the most that the count had drifted when it reached an anchor."""
        counted = self.charge_Ah / capacity_Ah
        if self.health is not None:
            counted = np.cumsum(np.diff(counted, prepend=0) / self.health)
        # A counter is trusted through a discharge, and what it lost is put down to the charge after.
        # The error of an integral is mostly the sensor's offset, which grows with time.
        # A fading cell's discharges measured its capacity, so they are trusted too.
        trusted = self.health is not None or all(piece.log.counter_Ah is not None for piece in self.pieces)
        rows: list[int] = []
        offsets: list[float] = []
        for anchor in self.anchors:
            if trusted and rows and anchor.charge_start > rows[-1]:
                rows.append(anchor.charge_start)
                offsets.append(offsets[-1])
            rows.append(anchor.row)
            offsets.append(anchor.soc - counted[anchor.row])
        elapsed_s = np.cumsum(self.step_s)
        drift = float(np.abs(np.diff(offsets)).max(initial=0))
        return counted + np.interp(elapsed_s, elapsed_s[rows], offsets), drift

    def discharges(self, top_V: float) -> list[Discharge]:
        ends = [anchor.row for anchor in self.anchors[1:]] + [len(self.charge_Ah) - 1]
        found = [
            self._discharge(anchor, anchor.row, end, top_V)
            for anchor, end in zip(self.anchors, ends, strict=True)
        ]
        return [*found, self._discharge(self.anchors[0], 0, self.anchors[0].row, top_V)]

    def _discharge(self, anchor: Anchor, start: int, end: int, top_V: float) -> Discharge:
        depth_Ah = self.charge_Ah[anchor.row] - self.charge_Ah[start : end + 1]
        lowest = start + int(depth_Ah.argmax())
        near_end_V = self.voltage_V[start : end + 1][depth_Ah >= depth_Ah.max() - 0.03 * abs(depth_Ah.max())]
        rows = slice(anchor.row, max(lowest, anchor.row) + 1)
        falling = np.diff(self.charge_Ah[rows]) < -1e-7 * depth_Ah.max() * self.step_s[rows][1:]
        steps_Ah, step_s = -np.diff(self.charge_Ah[rows])[falling], self.step_s[rows][1:][falling]
        flow_A, drawn_Ah = 3600 * steps_Ah / np.maximum(step_s, 1e-6), max(steps_Ah.sum(), 1e-12)
        usual_A = float(3600 * drawn_Ah / max(step_s.sum(), 1e-6))
        return Discharge(
            log=self.log_at(lowest).name,
            depth_Ah=float(depth_Ah.max()),
            from_soc=anchor.soc,
            hours=float(self.step_s[rows][1:][falling].sum() / 3600),
            lowest_V=float(near_end_V.min()),
            typical_end_V=float(np.median(near_end_V)),
            reached_cut_off=bool(near_end_V.min() <= _CUT_OFF_SHARE * top_V),
            rows=slice(anchor.row, max(lowest, anchor.row)),
            usual_A=usual_A,
            steady=bool(steps_Ah[np.abs(flow_A - usual_A) < 0.25 * usual_A].sum() > 0.9 * drawn_Ah),
            # At its start the cell is at the chamber's temperature, however much it then warms.
            temperature_C=float(self.temperature_C[rows][1:][falling][:1].sum()),
            health=1.0 if self.health is None else float(self.health[lowest]),
        )


@dataclass(frozen=True)
class Campaign:
    chains: list[Chain]
    full_V: float | None
    top_V: float
    notes: list[str]

    def discharges(self) -> list[Discharge]:
        found = [each for chain in self.chains if chain.anchors for each in chain.discharges(self.top_V)]
        return [each for each in found if each.depth_Ah > 0 and each.from_soc > 0]


def anchored_campaign(logs: Sequence[Log], initial_soc: float | None) -> Campaign:
    # The capacity is not known yet. The widest swing of charge is near enough to tell a rest from a load.
    scale_Ah = max(
        float(np.ptp(part))
        for log in logs
        for part in np.split(log.charged_Ah(), full_charges.recharges(log))
    )
    scale_Ah = min(scale_Ah, 50 * max(float(np.abs(log.current_A).max()) for log in logs))
    chains, notes = _chains(logs, scale_Ah)
    charges = {
        piece: full_charges.full_charges(piece, scale_Ah) for chain in chains for piece in chain.pieces
    }
    full_V = full_charges.full_voltage([charge for found in charges.values() for charge in found], logs)
    for piece, found in charges.items():
        charges[piece] = [
            charge for charge in found if full_V is not None and charge.voltage_V > full_V - 0.03
        ]
    rested_V = np.inf
    if full_V is not None:
        rested_V = full_charges.rested_full_V(
            [charge for found in charges.values() for charge in found], full_V
        )
    for chain in chains:
        _anchor(chain, charges, rested_V, scale_Ah, initial_soc)
    top_V = full_V or max(float(log.voltage_V.max()) for log in logs)
    return Campaign(chains, full_V, top_V, notes)


def _chains(logs: Sequence[Log], scale_Ah: float) -> tuple[list[Chain], list[str]]:
    if all(log.clock_s for log in logs):
        logs = sorted(logs, key=lambda log: log.clock_s or ())
    logs = sorted(logs, key=lambda log: log.cell)
    chains: list[Chain] = []
    carried = []
    for before, log in zip([None, *logs], logs, strict=False):
        first, *others = full_charges.pieces(log, scale_Ah)
        if before is not None and full_charges.follows(before, log, scale_Ah):
            chains[-1].pieces.append(first)
            carried.append(f"{before.name} into {log.name}")
        else:
            chains.append(Chain([first]))
        chains += [Chain([piece]) for piece in others]
    more = f", and {len(carried) - 3} more" if len(carried) > 3 else ""
    return chains, [f"SOC is carried from {', from '.join(carried[:3])}{more}."] if carried else []


def _anchor(
    chain: Chain,
    charges: dict[Piece, list[full_charges.FullCharge]],
    rested_V: float,
    scale_Ah: float,
    initial_soc: float | None,
) -> None:
    for piece, start in zip(chain.pieces, chain.starts, strict=False):
        chain.anchors += [
            Anchor(
                piece.log.name,
                float(piece.time_s[charge.end]),
                1.0,
                "a full charge",
                start + charge.end,
                start + charge.start,
            )
            for charge in charges[piece]
        ]
    first = chain.pieces[0]
    at_start = first.log.name, float(first.time_s[0])
    if first.voltage_V[0] >= rested_V and first.current_A[0] <= 0.002 * scale_Ah:
        chain.anchors.insert(0, Anchor(*at_start, 1.0, "the voltage of a full cell", 0, 0))
    elif not chain.anchors and initial_soc is not None and first.afresh:
        chain.anchors.append(Anchor(*at_start, initial_soc, "--initial-soc", 0, 0))
