"""Limits on what is read. They are far above real logs, and keep a damaged file from filling the memory."""

import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from socft.errors import LogError

MB = 1 << 20
GB = 1 << 30

TEXT_BYTES = 32 * GB  # text and parquet, which are read in pieces
BINARY_BYTES = 2 * GB  # workbooks, MATLAB and Neware files, which are read whole
LINE_BYTES = 1 * MB
PREAMBLE_BYTES = 2 * MB
ROWS = 200_000_000  # held at once; prediction reads in pieces and has no such limit
BYTES_PER_ROW = 120  # at the peak of reading and cleaning four columns
COLUMNS = 20_000
NESTING = 32
WORKBOOK_CELLS = 100_000_000
FOLDER_FILES = 20_000
# Logs pack 5 to 50 times. Small files are let off, as they cannot do harm.
PACKING_RATIO = 300
ALWAYS_UNPACKED_BYTES = 64 * MB


def check_size(name: str, size: int, limit: int) -> None:
    if size > limit:
        raise LogError(f"{name} is larger than the limit of {limit / GB:g} GB. Split it into several files.")


def check_unpacked(name: str, packed: int, unpacked: int, limit: int) -> None:
    if unpacked > max(ALWAYS_UNPACKED_BYTES, PACKING_RATIO * packed):
        raise LogError(
            f"{name} unpacks to over {PACKING_RATIO} times its size, which is the limit. "
            "If it is a real log, unpack it first."
        )
    check_size(f"{name}, unpacked,", unpacked, limit)


def check_rows(name: str, rows: int) -> None:
    if rows > (most := min(ROWS, _memory_bytes() // BYTES_PER_ROW)):
        why = "" if most == ROWS else " that this machine's memory holds"
        raise LogError(f"{name} has more than the limit of {most:,} rows{why}. Split it into several files.")


def check_packed_rows(name: str, packed: int, rows: int) -> None:
    """A columnar file states its rows, so it can be judged before any is unpacked."""
    if 3 * 8 * rows > max(ALWAYS_UNPACKED_BYTES, PACKING_RATIO * packed):
        raise LogError(
            f"{name} holds {rows:,} rows in {packed / MB:.1f} MB, so it unpacks to over {PACKING_RATIO} "
            "times "
            "its size, which is the limit. If it is a real log, export it as CSV."
        )


def check_columns(name: str, columns: int) -> None:
    if columns > COLUMNS:
        raise LogError(f"{name} has more than the limit of {COLUMNS:,} columns. Export those of the battery.")


@cache
def _memory_bytes() -> int:
    """The least of the machine's memory and the caps on this process. Running out would abort it."""
    caps = [ROWS * BYTES_PER_ROW]
    if sys.platform != "win32":
        import resource

        caps += [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
        caps += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
        with suppress(OSError, ValueError):
            caps.append(int(Path("/sys/fs/cgroup/memory.max").read_text(encoding="ascii")))
    return min(cap for cap in caps if cap > 0)


def long_line(name: str) -> LogError:
    return LogError(
        f"{name} has a line longer than the limit of {LINE_BYTES // MB} MB. Export the log again."
    )
