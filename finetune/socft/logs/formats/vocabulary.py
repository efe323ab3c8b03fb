"""The names and units that cyclers give their columns. A new maker needs only entries here."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache

# What a maker puts before a quantity's name: 'HV Battery Current', 'BMS_PackVoltage', 'bcell_soc'.
_CELL = "(b?cell|battery|batterie|batt|bat|akku|zellen?|terminal|measured|meas|actual|ist|电池|电芯)"
_WHOLE = "(hv|hvb|bms|pack|module|stack|string|total|main|traction|dc|ess|gesamt|sum|inst|电池组|总)"
_PACK = f"(({_CELL}|{_WHOLE}){{1,3}})"
_VECTOR = "(vec|vector|data|array|raw|value|filtered|值)?"
_COUNT = "(index|number|num|no|nr|nummer|id|count|dimensionless)?"
_CAPACITY = "(capacity|capacitance|kapazitat|cap|amphours|ah|q)"
_TEMPERATURE = "(temperature|temperatur|temp|t|温度值?)"
_SURFACE = "(surface|surf|skin|can|case|oberflachen?|表面)"
_AMBIENT = "(ambient|amb|chamber|climatechamber|environment|env|air|room|outside|umgebungs?|kammer|环境|温箱)"
_LOWEST = "(min|minimum|low|lowest|最[低小])"
_HIGHEST = "(max|maximum|high|highest|最[高大])"
_MEAN = "(avg|ave|average|mean|mid|middle|centre|center|平均)"
_VOLTAGE = "(voltage|volts?|vol|spannung|[uv]|电压值?)"
_ONE_CELL = "((hv|bms|pack|battery|batt|bat|b|电池)?(cell|cellpair|cp|zellen?|zell|brick|单体|电芯)(电池)?)"
_SOC = "(soc|stateofcharge|ladezustand|荷电状态)"
_AUXILIARY = "(aux(iliary)?\\d*|log|辅助(通道)?\\d*)"


def _extreme(word: str) -> tuple[str, str]:
    return (
        f"{word}{_ONE_CELL}{_VOLTAGE}?|{_ONE_CELL}{word}{_VOLTAGE}?|{_ONE_CELL}{_VOLTAGE}{word}值?"
        f"|{_VOLTAGE}{_ONE_CELL}{word}|{_VOLTAGE}{word}{_ONE_CELL}|{word}{_VOLTAGE}{_ONE_CELL}",
        f"{word}{_VOLTAGE}|{_VOLTAGE}{word}",
    )


def _of_sensors(word: str) -> str:
    return f"{_PACK}?{word}{_PACK}?(temperature|temp|温度值?)|{_PACK}?(temperature|temp){_PACK}?{word}"


# Patterns for a name in lower case, without its unit, spaces or punctuation. Earlier patterns win.
NAMES: dict[str, tuple[str, ...]] = {
    "time": (
        "(test|total|cumulative|prog|program|run|elapsed)(time|duration)|timeelapsed|总时间|测试时间|累计时间"
        "|(programm|test|gesamt|lauf|mess|versuchs)(zeit|dauer)|运行时间",
        f"(time|zeit){_VECTOR}|elapsed|duration|dauer|test|时间|uptime|time(boot|sincestart)|uhrzeit",
        "t",
    ),
    "step_time": (
        "(step|relative|record|work|state)(time|duration)|tstep|相对时间|工步时间|步骤时间|步次时间"
        "|schritt(zeit|dauer)",
    ),
    "clock": (
        "date(and)?time(isostring)?|timestamps?(utc)?|(dpt|absolute|real|sys|system|unix|epoch|utc|local)time"
        "|timeutc|unixtimestamp|zeitstempel|datum(und)?(uhr)?zeit|绝对时间|系统时间|日期时间|时间戳"
        "|(数据)?(采集|上报|采样|记录)时间|数据时间",
        "date|datum|epoch|日期",
    ),
    "voltage": (
        f"(voltage|spannung|电压)|{_CELL}(voltage|spannung|电压)|voltage{_CELL}|ecell",
        f"potential|{_VOLTAGE}{_VECTOR}|{_VOLTAGE}{_PACK}|{_PACK}({_VOLTAGE}|potential){_VECTOR}|vf",
        "eweece",
        "ewe",
    ),
    "cell_voltages": (
        f"{_ONE_CELL}[a-z]?\\d+{_VOLTAGE}?|{_ONE_CELL}{_VOLTAGE}s?[a-z]?\\d+|{_VOLTAGE}{_ONE_CELL}v?\\d+",
        f"{_VOLTAGE}c?\\d+|c\\d+{_VOLTAGE}",
    ),
    "cell_min": _extreme(_LOWEST),
    "cell_max": _extreme(_HIGHEST),
    "current": (
        f"(current|strom|电流)|{_CELL}(current|strom|电流)|current{_CELL}",
        f"(current|curr?|i){_VECTOR}|(current|curr|i){_PACK}|{_PACK}(current|curr?|amps?|i|strom|电流){_VECTOR}|im",
    ),
    "temperature": (
        f"({_CELL}|{_SURFACE}|{_CELL}{_SURFACE}){_TEMPERATURE}(t?\\d*|{_MEAN})"
        f"|{_TEMPERATURE}({_CELL}|{_SURFACE})\\d*|logtempmid",
        f"{_AUXILIARY}?(temperature|temperatur|temp|温度)([at]?\\d*|{_VECTOR})|(aux(ch)?)?(tu\\d+)?t\\d+"
        f"|auxch(tu\\d+)?t|evtemp|{_PACK}{_TEMPERATURE}\\d*|{_TEMPERATURE}{_PACK}\\d*|{_of_sensors(_MEAN)}",
        _of_sensors(_HIGHEST),
        f"t|avgt|auxavet|aux\\d+|(ntc|thermocouple|thermistor|tc)\\d+|{_CELL}{_TEMPERATURE}(pos|neg)|{_of_sensors(_LOWEST)}",
        f"{_AMBIENT}{_TEMPERATURE}\\d*|{_TEMPERATURE}{_AMBIENT}|ambient|oat",
    ),
    "state": (
        "state|status|md|mode|command|step(type|name|mode)|work(mode|state)|zustand|modus|状态|工步类型|工步状态"
        "|工步名称|充放电状态",
        "type",
    ),
    "step": (f"(steps?|schritt){_COUNT}|ns|line|pgmstep|(工步|步骤|步次)序?号",),
    "cycle": (f"(cycle|cyc|zyklus){_COUNT}|cyclec|totalcycle|循环(序?号|次数)?", "cyclep"),
    "charged": (f"(charge|charging|chg|lade){_CAPACITY}|{_CAPACITY}(charge|chg|cha)|qc|充电容量",),
    "discharged": (
        f"(discharge|discharging|dchg|dis|entlade){_CAPACITY}|{_CAPACITY}(discharge|dchg|dch)|qd|放电容量",
    ),
    "counter": (
        "netcapacity|qqo|ahbal|ahaccu|ahakku",
        f"{_CAPACITY}|容量",
        "stepcapacity|ahstep|qchargedischarge|charge|ladung",
    ),
    "power": (f"{_PACK}?(power|leistung|功率)",),
    "true_soc": ("(true|ref|reference)soc|soc(true|truth|ref)",),
    "soc": (_SOC, f"{_PACK}{_SOC}|{_SOC}{_PACK}"),
    "soh": ("soh|stateofhealth|soh(true|truth)",),
    "cell": (
        "(cell|battery|batt|bat|pack|channel|chan|device|vehicle|veh|sample|zelle|kanal)"
        "(id|name|no|nr|num|number|index)?|vin|barcode|serial(number|no)?|(电池|电芯|通道|车辆|设备)(编?号|id)?|条码",
    ),
}
CHAMBER_RANK = len(NAMES["temperature"]) - 1
COUNTS = ("charged", "discharged", "counter")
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


PACKED = Unit("packed", 1, "packed")  # a date written as one number, such as MDDhhmmss
_TIME = (
    Unit("s", 1, "ss?|ssx+|secs?|seconds?|sek|秒"),
    Unit("ms", 1e-3, "ms|msecs?|millis|milliseconds?|毫秒"),
    Unit("us", 1e-6, "us|usecs?|micros|microseconds?"),
    Unit("ns", 1e-9, "ns|nanoseconds?"),
    Unit("min", 60, "m|mins?|minutes?|分钟?"),
    Unit("h", 3600, "h|hrs?|hours?|std|小时"),
    Unit("d", 86400, "d|days?"),
    PACKED,
)
_CHARGE = (
    Unit("Ah", 1, "ah|ahr|amp(ere)?(hr|hour)s?"),
    Unit("mAh", 1e-3, "mah|mahr|m(illi)?amp(ere)?(hr|hour)s?"),
    Unit("uAh", 1e-6, "uah"),
    Unit("As", 1 / 3600, "as|c|coulombs?"),
)
_VOLTS = (Unit("V", 1, "v|volts?|vdc|vvsref"), Unit("mV", 1e-3, "mv|m(illi)?volts?"), Unit("uV", 1e-6, "uv"))
_SHARE = (
    Unit("fraction", 1, "fraction|1"),
    Unit("%", 0.01, "%|pct|percent"),
    Unit("permille", 1e-3, "permille|01%"),
    Unit("0.01%", 1e-4, "001%"),
    Unit("ppm", 1e-6, "ppm"),
)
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
    "power": (Unit("W", 1, "w|watts?"), Unit("kW", 1e3, "kw"), Unit("mW", 1e-3, "mw")),
    "true_soc": _SHARE,
    "soc": _SHARE,
    "soh": _SHARE,
}
# Names that are only a unit. Maccor keeps "Volts" and "Amps" whatever it holds, so those state nothing.
_UNIT_AS_NAME = {
    "time": "(milli|micro)?seconds|secs?|minutes|hours|millis|micros",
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
    if re.fullmatch(r"(?i)line *#", name):
        return ()  # BaSyTec's Line is a step, but this counts the rows
    # BioLogic's |I| and |Ewe| are the amplitudes of an impedance sweep.
    if len(name) > 80 or "|" in name or not re.search(r"[^\W\d_]", name):
        return ()
    splits = list(_splits(name))
    found = tuple(meaning for signal in NAMES if (meaning := _meaning(signal, splits)))
    # A decoded CAN signal comes behind its bus and message, as in CAN1.Status.PackCurrent.
    path = re.fullmatch(r"(?:[A-Za-z_]\w+(?:\.|::)|\[\w+\] *)+([A-Za-z]\w\w.*)", name)
    return found or (meanings(path[1]) if path else ())


def _meaning(signal: str, splits: list[tuple[str, str, bool]]) -> Meaning | None:
    for stem, unit_text, marked in splits:
        rank = next(
            (k for k, pattern in enumerate(NAMES[signal]) if _compiled(pattern).fullmatch(stem)), None
        )
        if not unit_text and signal in _UNIT_AS_NAME and re.fullmatch(_UNIT_AS_NAME[signal], stem):
            return Meaning(signal, 1, None if stem in _LOOSE_UNITS else find_unit(signal, stem))
        if rank is None:
            continue
        if not unit_text or (marked and (":" in unit_text or unit_text.strip() == "-")):
            return Meaning(signal, rank)
        if unit := find_unit(signal, unit_text):
            return Meaning(signal, rank, unit)
        if marked and signal == "soc" and re.fullmatch(_SOC, _squashed(unit_text)):
            return Meaning(signal, rank)
        if marked and signal not in UNITS and _squashed(unit_text) in ("", "1"):
            return Meaning(signal, rank)
        if marked and signal in REQUIRED and len(stem) > 1:
            return Meaning(signal, rank + 10, unknown_unit=unit_text.strip())
    return None


@cache
def _compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern)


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
    return re.sub("[^a-z0-9%\u4e00-\u9fff]", "", text.replace("é", "e").replace("ä", "a"))
