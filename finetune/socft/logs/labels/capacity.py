"""The capacity that labels are counted against: measured, implied by an SOC column, or given and checked."""

from collections.abc import Sequence

import numpy as np

from socft.errors import LogError
from socft.logs.labels.campaign import Campaign, Discharge
from socft.logs.log import Log
from socft.logs.run import GAP_S

_SLOW_HOURS = 8.0
# Ageing and cold can take this much of a capacity, but a slipped digit takes more.
_SAME_CELL = (0.55, 1.8)
_LEAST_SHARE_AT_CUT_OFF = 0.25
_MOST_SHARE = 1.25


def implied_by_soc(log: Log) -> tuple[float, float] | None:
    """The charge that moves a log's SOC by one, and the weight of that evidence."""
    assert log.soc is not None
    charge_Ah, known = log.charged_Ah(), np.isfinite(log.soc)
    soc, charge_Ah, time_s = log.soc[known], charge_Ah[known], log.time_s[known]
    if len(soc) < 2:
        return None
    soc_steps, steps_Ah = np.diff(soc), np.diff(charge_Ah)
    # Where runs were pasted together, or a BMS corrects itself, SOC leaps without any charge.
    leaps = np.abs(soc_steps) > max(0.045, 5 * float(np.quantile(np.abs(soc_steps), 0.8)))
    part = np.cumsum(np.append(0, leaps | (np.diff(time_s) > GAP_S) & (steps_Ah == 0)))
    soc, charge_Ah = (x - (np.bincount(part, x) / np.bincount(part))[part] for x in (soc, charge_Ah))
    return (float(soc @ charge_Ah / (soc @ soc)), float(soc @ soc)) if np.ptp(soc) > 0.01 else None


def from_soc_columns(logs: Sequence[Log], given_Ah: float | None) -> tuple[float, str]:
    implied = {log: found for log in logs if (found := implied_by_soc(log))}
    names = ", ".join(log.name for log in logs[:3])
    if not implied:
        raise LogError(
            f"{names}: the SOC column hardly changes. To make labels instead, pass --column soc=none."
        )
    for log, (capacity_Ah, _) in implied.items():
        if capacity_Ah <= 0:
            raise LogError(
                f"{log.name}: its SOC does not rise when the current charges. If discharge is positive, pass "
                "--column current=:-. If the column is not the SOC, pass --column soc=none."
            )
    capacities, weights = np.array(list(implied.values())).T
    capacity_Ah = float(np.average(capacities, weights=weights))
    if given_Ah is None:
        return capacity_Ah, f"The capacity is {capacity_Ah:.4g} Ah, from the SOC column against the charge."
    if not _SAME_CELL[0] < capacity_Ah / given_Ah < _SAME_CELL[1]:
        raise LogError(
            f"{names}: the SOC column and the charge imply {capacity_Ah:.3g} Ah, but --capacity is "
            f"{given_Ah:g}. Correct --capacity or leave it out."
        )
    differs = abs(capacity_Ah / given_Ah - 1) > 0.03
    remark = f", although the SOC column implies {capacity_Ah:.4g} Ah" if differs else ""
    return given_Ah, f"The capacity is {given_Ah:g} Ah, as given{remark}."


def measured(campaign: Campaign) -> tuple[float, str]:
    discharges = campaign.discharges()
    complete = [each for each in discharges if each.reached_cut_off and each.from_soc >= 0.5]
    if not complete:
        deepest = max(discharges, key=lambda each: each.depth_Ah, default=None)
        detail = f": the deepest, in {deepest.log}, stops after {deepest.depth_Ah:.3g} Ah" if deepest else ""
        raise LogError(
            f"No discharge runs from full to the cut-off, so the capacity cannot be measured{detail}. "
            "Give it with --capacity."
        )
    deepest = max(discharges, key=_whole_Ah)
    slow = max((each for each in complete if each.hours >= _SLOW_HOURS), key=_whole_Ah, default=None)
    if slow and _whole_Ah(slow) > 0.98 * _whole_Ah(deepest):
        how = f"a slow discharge in {slow.log} ({slow.hours:.0f} h, to {slow.lowest_V:.2f} V)"
        return _whole_Ah(slow), f"The capacity is {_whole_Ah(slow):.4g} Ah, from {how}."
    deepest = max((each for each in discharges if each.from_soc >= 0.5), key=_whole_Ah)
    return _whole_Ah(deepest), (
        f"The capacity is {_whole_Ah(deepest):.4g} Ah, the deepest that the cell went ({deepest.log}, "
        f"{deepest.lowest_V:.2f} V). A slow discharge would find a little more; --capacity sets another."
    )


def check_given(campaign: Campaign, capacity_Ah: float) -> None:
    """Refuse a capacity that the logs contradict, such as one with a slipped digit."""
    for chain in campaign.chains:
        if chain.anchors:
            soc, _ = chain.soc(capacity_Ah)
            if soc.min() < 1 - _MOST_SHARE or soc.max() > _MOST_SHARE:
                start = " and --initial-soc" if chain.anchors[0].reason == "--initial-soc" else ""
                raise LogError(
                    f"{chain.log_at(int(np.abs(soc - 0.5).argmax())).name} moves "
                    f"{np.ptp(soc) * capacity_Ah:.3g} Ah, so with {capacity_Ah:g} Ah its SOC would run from "
                    f"{soc.min():.0%} to {soc.max():.0%}. Check --capacity{start}."
                )
    deepest = max(campaign.discharges(), key=lambda each: each.depth_Ah, default=None)
    if deepest is None or deepest.from_soc < 0.5:
        return
    share = _whole_Ah(deepest) / capacity_Ah
    emptied = deepest.reached_cut_off and share < _LEAST_SHARE_AT_CUT_OFF
    sagged = deepest.from_soc > 0.9 and share < 0.1 and deepest.typical_end_V < 0.87 * campaign.top_V
    if emptied or sagged:
        raise LogError(
            f"{deepest.log} falls to {deepest.lowest_V:.2f} V after {deepest.depth_Ah:.3g} Ah, only "
            f"{share:.0%} of {capacity_Ah:g} Ah. Check --capacity: it is that of one cell, in Ah."
        )


def _whole_Ah(discharge: Discharge) -> float:
    """A slow check-up late in a fading cell's life stands for what the cell held at its best."""
    return (
        discharge.depth_Ah / discharge.from_soc / (discharge.health if discharge.hours >= _SLOW_HOURS else 1)
    )
