"""Checking the cycler's counter against the integral of the current."""

from dataclasses import replace

import numpy as np

from socft.errors import LogError
from socft.logs import counter
from socft.logs.cleaning.signals import Signals, unit_with_scale
from socft.logs.formats.vocabulary import COUNTS, UNITS
from socft.logs.run import Array

# A rounded current can put the integral this far from a sound counter.
_COUNTER_BAND = (0.7, 1.4)


def checked_counter(signals: Signals) -> Array | None:
    """The cycler's net count, if it has one that agrees with the current."""
    disagreement = ""
    for names in (("charged", "discharged"), ("counter",)):
        if not all(name in signals for name in names):
            continue
        if len(names) == 2:
            steps = counter.steps_of_one_way(signals["charged"]) - counter.steps_of_one_way(
                signals["discharged"]
            )
        else:
            steps = counter.steps_of_single(signals["counter"], signals["time"], signals["current"])
        ratio = counter.counter_ratio(steps, signals["time"], signals["current"])
        if ratio is None:
            continue
        steps, ratio = _settle_units(signals, names, steps, ratio)
        follows = steps @ counter.integral_steps_Ah(signals["time"], signals["current"]) > 0
        if follows and _COUNTER_BAND[0] < ratio < _COUNTER_BAND[1]:
            if abs(ratio - 1) > 0.02:
                signals.notes.append(
                    f"The cycler's counter is {ratio - 1:+.0%} from the integral of the current."
                )
            if signals.columns[names[0]].unit is not None:
                signals.unsettled -= {"time", "current"}
            signals.forget({"charged", "discharged", "counter"} - set(names))
            return np.cumsum(steps)
        disagreement = f"'{signals.columns[names[0]].name}' does not follow the current, so it was not used."
    signals.forget({"charged", "discharged", "counter"})
    signals.notes += [disagreement] if disagreement else []
    return None


def _settle_units(
    signals: Signals, names: tuple[str, ...], steps: Array, ratio: float
) -> tuple[Array, float]:
    """Where the counter and the integral differ by a unit's factor, mend the column that states no unit."""
    if _COUNTER_BAND[0] < ratio < _COUNTER_BAND[1]:
        return steps, ratio
    count, current = signals.columns[names[0]], signals.columns["current"]
    if count.unit is None and (unit := unit_with_scale("counter", 1 / ratio)):
        signals.choices |= {name: replace(signals.choices[name], unit=unit.symbol) for name in names}
        return steps * unit.scale, ratio * unit.scale
    # A count that states no unit may be in percent, so a factor of 60 proves nothing.
    for signal in ("current", "time") if count.unit else ("current",):
        if signal in signals.unsettled and (unit := unit_with_scale(signal, ratio)):
            signals.rescale(signal, unit, f"the counter '{count.name}'")
            return steps, ratio / unit.scale
    stated = (count, current, signals.columns["time"])
    if count.unit and _is_unit_slip(ratio) and not any(column.unit_by_user for column in stated):
        raise LogError(
            f"{signals.file}: '{count.name}' counts {ratio:.3g} times the charge that '{current.name}' "
            f"carries, so a unit is wrong. Pass {' or '.join(_mending_flags(signals, names, ratio))}, or set "
            "the counter aside with "
            f"{' '.join(f'--column {name}=none' for name in COUNTS if name in signals)}."
        )
    return steps, ratio


def _mending_flags(signals: Signals, names: tuple[str, ...], ratio: float) -> list[str]:
    """Each change of one unit that would make the counter and the current agree."""
    flags = []
    for group, factor in ((("current",), ratio), (("time",), ratio), (names, 1 / ratio)):
        choice = signals.choices.get(signals.time_choice if group[0] == "time" else group[0])
        read_as = next(
            (unit for unit in UNITS[group[0]] if choice and choice.unit.lstrip("-±") == unit.symbol), None
        )
        if read_as and (unit := unit_with_scale(group[0], read_as.scale * factor)):
            flags.append(" ".join(f"--column {signal}=:{unit.symbol}" for signal in group))
    return flags or ["the right one as in --column current=:UNIT"]


def _is_unit_slip(ratio: float) -> bool:
    """Whether two readings of one quantity differ by the factor between two units."""
    return any(
        abs(ratio**power / factor - 1) < 0.15 for power in (1, -1) for factor in (60, 1000, 3600, 86400)
    )
