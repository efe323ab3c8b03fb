"""The capacity of a cell that fades, from its own full discharges at a like rate and temperature."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from socft.logs.labels.campaign import Campaign, Chain, Discharge
from socft.logs.log import Log

_LIKE_RATE, _LIKE_K, _LIKE_V = 0.2, 5.0, 0.12
_LEAST_FADE = 0.02
# A drive meets the cut-off under whichever pulse comes first, so its depth varies without any fade.
_LEAST_FADE_IN_DRIVES = 0.08
_LEAST_HEALTH = 0.1


@dataclass(frozen=True, eq=False)
class _Test:
    """A full discharge, with its rows counted through all the chains."""

    discharge: Discharge
    start: int
    end: int
    life: str


def follow_fade(campaign: Campaign) -> str | None:
    """Give each chain its health, if the cells' discharges differ, and say so."""
    chains = [chain for chain in campaign.chains if chain.anchors]
    starts = list(accumulate((len(chain.charge_Ah) for chain in chains), initial=0))
    health = _health(_alike(_full_discharges(chains, starts, campaign.top_V)))
    if not health or min(health.values()) > 1 - _LEAST_FADE:
        return None
    # Within a full discharge the capacity is its own. Between two it moves from one to the other.
    knots = sorted((row, share) for test, share in health.items() for row in (test.start, test.end))
    best_Ah = max(each.depth_Ah for each in campaign.discharges())
    for chain, start in zip(chains, starts, strict=False):
        # The chain before may be another cell's, so one that has its own full discharges goes by them alone.
        own = [knot for knot in knots if start <= knot[0] < start + len(chain.charge_Ah)] or knots
        shares = np.interp(start + np.arange(len(chain.charge_Ah)), *np.array(own).T)
        # Far from any full discharge, the cell still held at least what it gave.
        first = slice(0, chain.anchors[0].row + 1)
        shares[first] = np.maximum(shares[first], np.ptp(chain.charge_Ah[first]) / best_Ah)
        for each in chain.discharges(campaign.top_V)[:-1]:
            shares[each.rows] = np.maximum(
                shares[each.rows], each.depth_Ah / each.from_soc / best_Ah if each.from_soc else 0
            )
        chain.health = shares
    return (
        f"Full discharges at a like rate and temperature give down to {min(health.values()):.0%} of the "
        "best, "
        "so each run's SOC is counted against the capacity that the cell had then."
    )


def _full_discharges(chains: Sequence[Chain], starts: Sequence[int], top_V: float) -> list[_Test]:
    return [
        _Test(each, start + each.rows.start, start + each.rows.stop, _life(chain.log_at(each.rows.start)))
        for chain, start in zip(chains, starts, strict=False)
        for each in chain.discharges(top_V)
        if each.reached_cut_off
        and each.from_soc == 1
        and each.usual_A > 0
        and each.rows.stop > each.rows.start + 5
    ]


def _alike(tests: Sequence[_Test]) -> list[list[_Test]]:
    """Groups whose depths can be compared, the largest first."""
    groups: list[list[_Test]] = []
    for test in tests:
        group = next((group for group in groups if _like(group[0].discharge, test.discharge)), None)
        if group is None:
            groups.append([test])
        else:
            group.append(test)
    return sorted(filter(_can_show_fade, groups), key=len, reverse=True)


def _like(first: Discharge, other: Discharge) -> bool:
    return (
        first.steady == other.steady
        and abs(np.log(other.usual_A / first.usual_A)) < _LIKE_RATE
        and abs(other.temperature_C - first.temperature_C) < _LIKE_K
        and abs(other.lowest_V - first.lowest_V) < _LIKE_V
        and other.depth_Ah > _LEAST_HEALTH * first.depth_Ah
    )


def _can_show_fade(group: Sequence[_Test]) -> bool:
    depths_Ah = np.array([test.discharge.depth_Ah for test in group])
    if group[0].discharge.steady:
        return len(group) > 1
    if len(group) < 3 or depths_Ah.min() > (1 - _LEAST_FADE_IN_DRIVES) * depths_Ah.max():
        return False
    return bool(np.corrcoef(np.arange(len(group)), depths_Ah)[0, 1] < -0.9)


def _health(groups: Sequence[Sequence[_Test]]) -> dict[_Test, float]:
    """Each later group is scaled to those before it, where they share a life and come closest in it."""
    health: dict[_Test, float] = {}
    for group in groups:
        best_Ah = max(test.discharge.depth_Ah for test in group)
        shares = {test: test.discharge.depth_Ah / best_Ah for test in group}
        links = []
        for life in {test.life for test in group} & {test.life for test in health}:
            rows, known = np.array(
                sorted((test.start, share) for test, share in health.items() if test.life == life)
            ).T
            links += [
                (
                    max(rows[0] - test.start, test.start - rows[-1], 0),
                    np.interp(test.start, rows, known) / share,
                )
                for test, share in shares.items()
                if test.life == life
            ]
        nearest = min((distance for distance, _ in links), default=0)
        scale = float(np.median([ratio for distance, ratio in links if distance == nearest] or 1))
        health |= {test: scale * share for test, share in shares.items()}
    best = max(health.values(), default=1.0)
    return {test: share / best for test, share in health.items()}


def _life(log: Log) -> str:
    """Logs are known to be one cell's, and in order, only by their clocks."""
    return log.cell if log.clock_s else f"{log.cell}/{log.name}"
