"""Keeps Python's cycle collector from walking torch's many objects again and again."""

import atexit
import gc
from functools import cache

ALLOCATIONS_BETWEEN_LOOKS = 20_000


@cache
def collect_seldom() -> None:
    """Only for a process of socft's own: the command, or a worker. Its exit then collects nothing."""
    gc.set_threshold(ALLOCATIONS_BETWEEN_LOOKS)
    atexit.register(gc.freeze)
