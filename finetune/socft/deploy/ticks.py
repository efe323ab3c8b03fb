"""How often a network runs, and where its state keeps the time since it last did."""

from collections.abc import Mapping
from typing import NamedTuple

from socft.deploy.signature import TICK_MS
from socft.store.config import Config


class Tick(NamedTuple):
    ms: int
    phase_place: int


# Its stored graphs name no places, and what an architecture computes never changes.
OBSERVER = Tick(10_000, 6)


def tick_of(config: Config, places: Mapping[str, int]) -> Tick | None:
    if "phase_ms" in places:
        return Tick(TICK_MS, places["phase_ms"])
    return OBSERVER if config.architecture == "observer" else None
