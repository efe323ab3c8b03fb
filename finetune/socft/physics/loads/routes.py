"""Speed against time: read from a file, or generated."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from socft.errors import SocftError
from socft.logs.run import Array

# For each quantity: the words of its heading, and its units as they read without punctuation, in SI.
HEADINGS = {"time": "time|seconds|secs", "speed": "speed|velocity", "grade": "gradient|grade|slope"}
UNITS = {
    "time": {
        "": 1.0,
        "s": 1.0,
        "sec": 1.0,
        "secs": 1.0,
        "seconds": 1.0,
        "ms": 1e-3,
        "min": 60.0,
        "h": 3600.0,
    },
    "speed": {
        **dict.fromkeys(("ms", "mps", "meterspersecond", "metrespersecond"), 1.0),
        **dict.fromkeys(("kmh", "kph", "kmph", "kmhr"), 1 / 3.6),
        **dict.fromkeys(("mph", "mih", "milesperhour"), 0.44704),
    },
    "grade": {"%": 0.01, "percent": 0.01, "pct": 0.01, "fraction": 1.0},
}
PLAIN_NAMES = {
    "time": "time_s",
    "speed": "speed_m_s, speed_km_h or speed_mph",
    "grade": "grade_percent or grade_fraction",
}
TOP_SPEED_M_S = 100.0
STEEPEST_GRADE = 0.5

# The range of cruising speeds in m/s, the usual time between stops in s, and the hardest pull in m/s².
STYLES = {
    "city": ((6.0, 15.0), 60.0, 1.4),
    "rural": ((13.0, 25.0), 240.0, 1.5),
    "motorway": ((24.0, 35.0), 700.0, 1.5),
    "aggressive": ((14.0, 37.0), 150.0, 3.0),
}
ROUTE_STYLES = (*STYLES, "mixed")


@dataclass(frozen=True, eq=False)
class Route:
    name: str
    time_s: Array  # from zero
    speed_m_s: Array
    grade: Array  # rise over run

    def __len__(self) -> int:
        return len(self.time_s)

    @property
    def step_s(self) -> Array:
        """The interval before each row: zero for the first."""
        return np.diff(self.time_s, prepend=self.time_s[0])

    @property
    def mean_speed_m_s(self) -> Array:
        """Over the interval before each row."""
        return self.speed_m_s - np.diff(self.speed_m_s, prepend=self.speed_m_s[0]) / 2

    @property
    def distance_m(self) -> Array:
        return np.cumsum(self.mean_speed_m_s * self.step_s)

    def every_second(self) -> "Route":
        time_s = np.arange(np.ceil(self.time_s[-1]) + 1)
        speed_m_s, grade = (np.interp(time_s, self.time_s, part) for part in (self.speed_m_s, self.grade))
        return Route(self.name, time_s, speed_m_s, grade)


def read_route(path: Path) -> Route:
    """A CSV file of time, speed and optionally grade, whose headings give their units."""
    table = _read_table(path)
    time_s, speed_m_s, grade = (_quantity(path, table, quantity) for quantity in HEADINGS)
    if len(time_s) < 2 or (np.diff(time_s) <= 0).any():
        raise SocftError(f"{path}: a route needs two rows or more, with a time that rises from row to row.")
    if speed_m_s.min() < 0 or not speed_m_s.any():
        raise SocftError(f"{path}: speeds must be zero or more, and the vehicle must move.")
    if speed_m_s.max() > TOP_SPEED_M_S:
        raise SocftError(
            f"{path}: the speed peaks at {speed_m_s.max() * 3.6:.0f} km/h, so its unit looks wrong. "
            f"Name the column {PLAIN_NAMES['speed']}."
        )
    if np.abs(grade).max() > STEEPEST_GRADE:
        raise SocftError(
            f"{path}: the grade peaks at {np.abs(grade).max():.0%}, so its unit looks wrong. "
            f"Name the column {PLAIN_NAMES['grade']}."
        )
    return Route(path.stem, time_s - time_s[0], speed_m_s, grade)


def _read_table(path: Path) -> pl.DataFrame:
    try:
        text = path.read_text(encoding="utf-8-sig", errors="replace").strip()
        separator = max(",;\t", key=text.partition("\n")[0].count)
        return pl.read_csv(text.encode(), separator=separator, infer_schema=False)
    except OSError as error:
        raise SocftError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    except pl.exceptions.PolarsError as error:
        raise SocftError(f"{path}: this is not a CSV table. A route has time_s and speed_km_h.") from error


def _quantity(path: Path, table: pl.DataFrame, quantity: str) -> Array:
    headings = [name for name in table.columns if re.search(HEADINGS[quantity], name.lower())]
    if not headings and quantity == "grade":
        return np.zeros(len(table))
    if len(headings) != 1:
        raise SocftError(
            f"{path}: a route needs exactly one {quantity} column, and this has {', '.join(table.columns)}. "
            f"Name it {PLAIN_NAMES[quantity]}."
        )
    unit = re.sub(r"[^a-z%]", "", re.split(HEADINGS[quantity], headings[0].lower(), maxsplit=1)[1])
    if unit not in UNITS[quantity]:
        raise SocftError(
            f"{path}: the unit of '{headings[0]}' is unclear. Name the column {PLAIN_NAMES[quantity]}."
        )
    values = table[headings[0]].str.strip_chars().str.replace(",", ".").cast(pl.Float64, strict=False)
    if not (finite := np.isfinite(values.to_numpy())).all():
        raise SocftError(f"{path}: line {finite.argmin() + 2} has no number in '{headings[0]}'. Fill it in.")
    return values.to_numpy() * UNITS[quantity][unit]


def generate_route(style: str, duration_s: float, seed: int) -> Route:
    """Level trips from stop to stop, at 1 Hz, for at least `duration_s`."""
    if style not in ROUTE_STYLES:
        raise SocftError(f"There is no driving style '{style}'. Choose from {', '.join(ROUTE_STYLES)}.")
    rng = np.random.default_rng([seed, ROUTE_STYLES.index(style)])
    speeds = [0.0]
    while len(speeds) <= duration_s:
        speeds += _trip(rng, *STYLES[str(rng.choice(list(STYLES))) if style == "mixed" else style])
    return Route(style, np.arange(len(speeds), dtype=float), np.array(speeds), np.zeros(len(speeds)))


def _trip(
    rng: np.random.Generator, cruise_m_s: tuple[float, float], usual_s: float, pull_m_s2: float
) -> list[float]:
    """A wait, a drive behind traffic whose speed changes now and then, and a stop."""
    speeds = [0.0] * int(rng.integers(3, 30))
    target, acceleration = rng.uniform(*cruise_m_s), 0.0
    for _ in range(int(usual_s * rng.uniform(0.4, 1.6))):
        if rng.random() < 1 / 25:
            target = rng.uniform(*cruise_m_s)
        # Power, not grip, limits the pull at speed.
        hardest = pull_m_s2 * min(1.0, 10 / max(speeds[-1], 1.0))
        wanted = min(max((target - speeds[-1]) / 5 + rng.normal(0, 0.2 * pull_m_s2), -pull_m_s2), hardest)
        acceleration += 0.5 * (wanted - acceleration)
        speeds.append(max(speeds[-1] + acceleration, 0.0))
    braking_s = speeds[-1] / (pull_m_s2 * rng.uniform(0.5, 1.0))
    return speeds + np.linspace(speeds[-1], 0, int(braking_s) + 2)[1:].tolist()
