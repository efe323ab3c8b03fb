"""The names and units that cyclers give their columns. A new maker needs only entries here."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

_CELL = "(cell|battery|batt|bat|terminal|measured|meas|actual)"
_COUNT = "(index|number|num|no|id|count|dimensionless)?"
_CAPACITY = "(capacity|capacitance|cap|amphours|ah|q)"
_TEMPERATURE = "(temperature|temperatur|temp|t|温度)"
_AMBIENT = "(ambient|amb|chamber|environment|env|air|环境)"
_VOLTAGE = "(voltage|volts?|vol|spannung|[uv])"
_ONE_CELL = "((hv|bms|pack|battery|batt|bat|b)?(cell|cellpair|cp|zelle?n?|brick))"


def _extreme(word: str, chinese: str) -> str:
    return (
        f"{word}{_ONE_CELL}{_VOLTAGE}?|{_ONE_CELL}{word}{_VOLTAGE}?|{_ONE_CELL}{_VOLTAGE}{word}"
        f"|{_VOLTAGE}{_ONE_CELL}{word}|{_VOLTAGE}{word}{_ONE_CELL}|{word}{_VOLTAGE}{_ONE_CELL}"
        f"|(电池)?单体(电池)?(电压{chinese}值?|{chinese}电压)|{chinese}单体(电池)?电压值?"
    )


# Patterns for a name in lower case, without its unit, spaces or punctuation. Earlier patterns win.
NAMES: dict[str, tuple[str, ...]] = {
    "time": (
        "(test|total|cumulative|prog|program|run|elapsed)(time|duration)|timeelapsed|总时间|测试时间|累计时间",
        "time|zeit|elapsed|duration|test|时间",
        "t",
    ),
    "step_time": ("(step|relative|record|work|state)(time|duration)|tstep|相对时间|工步时间|步骤时间",),
    "clock": (
        "date(and)?time(isostring)?|timestamp|(dpt|absolute|real|sys|system|unix|epoch)time|绝对时间|系统时间",
        "date|datum|epoch|日期",
    ),
    "voltage": (
        f"voltage|{_CELL}voltage|voltage{_CELL}|ecell|spannung|电压",
        f"potential|volt|vol|[uv]|[uv]{_CELL}|{_CELL}([uv]|volt|potential)|(pack|module|total)voltage",
        "eweece",
        "ewe",
    ),
    "cell_voltages": (
        f"{_ONE_CELL}[a-z]?\\d+{_VOLTAGE}?|{_ONE_CELL}{_VOLTAGE}s?[a-z]?\\d+|{_VOLTAGE}{_ONE_CELL}v?\\d+"
        "|(单体|电芯)(电池)?(电压\\d+|\\d+电压)",
        f"{_VOLTAGE}c?\\d+|c\\d+{_VOLTAGE}|电压\\d+",
    ),
    "cell_min": (_extreme("(min|minimum|low|lowest)", "最[低小]"), f"min{_VOLTAGE}|{_VOLTAGE}min"),
    "cell_max": (_extreme("(max|maximum|high|highest)", "最[高大]"), f"max{_VOLTAGE}|{_VOLTAGE}max"),
    "current": (
        f"current|{_CELL}current|current{_CELL}|strom|电流",
        f"cur|curr|i|i{_CELL}|{_CELL}i|(pack|module|total)current",
    ),
    "temperature": (
        ""
        f"({_CELL}|surface|surf|skin|can){_TEMPERATURE}t?\\d*|{_TEMPERATURE}({_CELL}|surface|surf)\\d*|logtempmid",
        ""
        "(aux\\d*|log)?(temperature|temperatur|temp|温度)[at]?\\d*|(aux(ch)?)?(tu\\d+)?t\\d+|auxch(tu\\d+)?t|evtemp",
        "t|avgt|auxavet|aux\\d+",
        f"{_AMBIENT}{_TEMPERATURE}|{_TEMPERATURE}{_AMBIENT}|ambient",
    ),
    "state": ("state|status|md|mode|command|step(type|name|mode)|work(mode|state)|状态|工步类型|工步状态",),
    "step": (f"steps?{_COUNT}|ns|line|工步号",),
    "cycle": (f"(cycle|cyc){_COUNT}|cyclec|totalcycle|循环|循环号", "cyclep"),
    "charged": (f"(charge|charging|chg){_CAPACITY}|{_CAPACITY}(charge|chg|cha)|充电容量",),
    "discharged": (f"(discharge|discharging|dchg){_CAPACITY}|{_CAPACITY}(discharge|dchg|dch)|放电容量",),
    "counter": ("netcapacity|qqo|ahbal|ahaccu", f"{_CAPACITY}|容量", "stepcapacity|ahstep|qchargedischarge"),
    "soc": ("soc|stateofcharge|(true|ref|reference)soc|soc(true|truth|ref)",),
    "soh": ("soh|stateofhealth|soh(true|truth)",),
}
REQUIRED = ("time", "voltage", "current")
# The product's own names, which promise their unit and that positive current charges.
PLAIN_NAMES = {
    "time_s": "time",
    "voltage_V": "voltage",
    "current_A": "current",
    "temperature_C": "temperature",
}


@dataclass(frozen=True)
class Unit:
    """value in the product's unit = value × scale + offset"""

    symbol: str
    scale: float
    spellings: str
    offset: float = 0.0


_TIME = (
    Unit("s", 1, "ss?|ssx+|secs?|seconds?"),
    Unit("ms", 1e-3, "ms|msecs?|milliseconds?"),
    Unit("us", 1e-6, "us|microseconds?"),
    Unit("ns", 1e-9, "ns|nanoseconds?"),
    Unit("min", 60, "m|mins?|minutes?"),
    Unit("h", 3600, "h|hrs?|hours?"),
    Unit("d", 86400, "d|days?"),
)
_CHARGE = (
    Unit("Ah", 1, "ah|ahr|amp(ere)?(hr|hour)s?"),
    Unit("mAh", 1e-3, "mah|mahr|m(illi)?amp(ere)?(hr|hour)s?"),
    Unit("uAh", 1e-6, "uah"),
    Unit("As", 1 / 3600, "as|c|coulombs?"),
)
_VOLTS = (Unit("V", 1, "v|volts?"), Unit("mV", 1e-3, "mv|m(illi)?volts?"), Unit("uV", 1e-6, "uv"))
_SHARE = (Unit("fraction", 1, "fraction|1"), Unit("%", 0.01, "%|pct|percent"))
# The first unit of each is the product's own.
UNITS: dict[str, tuple[Unit, ...]] = {
    "time": _TIME,
    "step_time": _TIME,
    "clock": _TIME,
    "voltage": _VOLTS,
    "cell_voltages": _VOLTS,
    "cell_min": _VOLTS,
    "cell_max": _VOLTS,
    "current": (
        Unit("A", 1, "a|amps?|amperes?"),
        Unit("mA", 1e-3, "ma|m(illi)?amp(ere)?s?"),
        Unit("uA", 1e-6, "ua|(u|micro)amp(ere)?s?"),
    ),
    "temperature": (
        Unit("C", 1, "(deg|degrees?|o)?(c|celsius)|deg"),
        Unit("K", 1, "k|kelvin", -273.15),
        Unit("F", 5 / 9, "(deg|degrees?|o)?(f|fahrenheit)", -32 * 5 / 9),
    ),
    "charged": _CHARGE,
    "discharged": _CHARGE,
    "counter": _CHARGE,
    "soc": _SHARE,
    "soh": _SHARE,
}
# Names that are only a unit. Maccor keeps "Volts" and "Amps" whatever it holds, so those state nothing.
_UNIT_AS_NAME = {
    "time": "(milli)?seconds|secs?|minutes|hours",
    "voltage": "mv|m?volts",
    "current": "ma|m?amps|amperes",
    "counter": "m?ah|m?amp(hr|hour)s?",
}
_LOOSE_UNITS = ("volts", "amps", "amphr")

DISCHARGING = "(?i)^d$|^d[_ -]?c[cvpr]|dch|disch|dsch|dsg|d[eé]charg|descarg|scaric|entlad|^ela$|放电"
CHARGING = r"(?i)^c$|^c[_ -]c[cvpr]|(^|[\W_])(chg|chrg|charg)|^cha$|^lad|充电"


@dataclass(frozen=True)
class Meaning:
    """What a column's name says that it holds."""

    signal: str
    rank: int
    unit: Unit | None = None
    unknown_unit: str = ""


def find_unit(signal: str, text: str) -> Unit | None:
    spelled = _squashed(text)
    if signal == "temperature":
        # The degree sign reaches us in many wrong encodings, and ℃ may be lost altogether.
        spelled = re.sub("[^a-z]", "", spelled) or ("c" if re.search("[^ -~]|\\?", text) else "")
    elif re.search("[?\ufffd]", text):
        return None  # a lost µ must not turn µA into A
    return next((unit for unit in UNITS.get(signal, ()) if re.fullmatch(unit.spellings, spelled)), None)


@lru_cache(maxsize=4096)
def meanings(name: str) -> tuple[Meaning, ...]:
    """Every signal that a column of this name could be."""
    if signal := PLAIN_NAMES.get(name):
        return (Meaning(signal, 0, UNITS[signal][0]),)
    # BioLogic's |I| and |Ewe| are the amplitudes of an impedance sweep.
    if len(name) > 80 or "|" in name or not re.search(r"[^\W\d_]", name):
        return ()
    splits = list(_splits(name))
    return tuple(meaning for signal in NAMES if (meaning := _meaning(signal, splits)))


def _meaning(signal: str, splits: list[tuple[str, str, bool]]) -> Meaning | None:
    for stem, unit_text, marked in splits:
        rank = next((k for k, pattern in enumerate(NAMES[signal]) if re.fullmatch(pattern, stem)), None)
        if not unit_text and signal in _UNIT_AS_NAME and re.fullmatch(_UNIT_AS_NAME[signal], stem):
            return Meaning(signal, 1, None if stem in _LOOSE_UNITS else find_unit(signal, stem))
        if rank is None:
            continue
        if not unit_text or (marked and (":" in unit_text or unit_text.strip() == "-")):
            return Meaning(signal, rank)
        if unit := find_unit(signal, unit_text):
            return Meaning(signal, rank, unit)
        if marked and signal not in UNITS and _squashed(unit_text) in ("", "1"):
            return Meaning(signal, rank)
        if marked and signal in REQUIRED and len(stem) > 1:
            return Meaning(signal, rank + 10, unknown_unit=unit_text.strip())
    return None


def _splits(name: str) -> Iterator[tuple[str, str, bool]]:
    """Ways to read a name as a stem and a unit, and whether punctuation marks the unit as one."""
    name = name.strip().lstrip("~#%").strip()
    name = re.sub(r"\[(\d+)\]", r"_\1", name)  # an index, as in voltage_cell_v[3], is not a unit
    if bracket := re.fullmatch(r"(.+?)[(\[{（](.*?)[)\]}）](.*)", name):
        yield _squashed(bracket[1] + bracket[3]), bracket[2], True
        return
    yield _squashed(name), "", False
    if slash := re.fullmatch(r"(.+)[/#,](.+)", name):
        yield _squashed(slash[1]), slash[2], True
    words = re.split(r"[\s_-]+|(?<=[a-z]{3})(?=m?[A-Z])", name)
    for count in (1, 2):
        if len(words) > count:
            yield _squashed("".join(words[:-count])), "".join(words[-count:]), False


def _squashed(text: str) -> str:
    text = re.sub("Âµ|Î¼|¦Ì|[µμ]", "u", text)
    text = unicodedata.normalize("NFKC", text).lower()
    return re.sub("[^a-z0-9%\u4e00-\u9fff]", "", text.replace("é", "e"))
