"""Time and memory of reading a long log, and of refusing files that would fill the memory.

python -m benchmarks.reading [--release CHECKOUT]

It writes docs/benchmarks/reading.md. Linux only.
"""

import argparse
import gzip
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from benchmarks.pages import markdown, write_table

# Each runs in a process of its own, so that its peak memory is its own. Imports are not counted.
MEASURE = """
import json, resource, sys, time
resource.setrlimit(resource.RLIMIT_AS, (8 << 30, 8 << 30))
import polars as pl
import socft.logs.reader
from socft.errors import LogError
from socft.logs import read_logs
from socft.logs.chunks import read_chunks

def peak_MB():
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024

path, start = sys.argv[1], time.process_time()
try:
    rows = {reading}
except LogError as error:
    rows = None if "limit" in str(error) else str(error)
print(json.dumps([rows, time.process_time() - start, peak_MB()]))
"""
READINGS = {
    "polars.read_csv": "len(pl.read_csv(path))",
    "read_logs": "len(read_logs(path)[0])",
    "read_chunks": "sum(len(piece) for piece in read_chunks(path))",
}


def write_log(path: Path, rows: int) -> None:
    """A cell cycled at 1 Hz under a load that changes every ten seconds."""
    rng = np.random.default_rng(0)
    time_s = np.arange(rows, dtype=float)
    phase = 2 * np.pi * time_s / 14_400
    current_A = -1.5 * np.sin(phase) + np.repeat(rng.normal(0, 1, rows // 10 + 1), 10)[:rows]
    table = {
        "time_s": time_s,
        "voltage_V": 3.7 + 0.4 * np.cos(phase) + 0.03 * current_A,
        "current_A": current_A,
        "temperature_C": 25 + rng.normal(0, 0.1, rows),
    }
    pl.DataFrame(table).write_csv(path, float_precision=4)


def write_nested(path: Path) -> None:
    path.write_text(('{"a":' * 900 + "1" + "}" * 900 + "\n") * 30, encoding="ascii")


def write_many_rows(path: Path) -> None:
    group = pa.table(dict.fromkeys(("time_s", "voltage_V", "current_A"), np.ones(1_000_000, np.int8)))
    with pq.ParquetWriter(path, group.schema, compression=None) as writer:
        for _ in range(190):
            writer.write_table(group)


def write_packed(path: Path) -> None:
    """Members of a gzip file are read as one stream."""
    member = gzip.compress(b"0,3.7,1\n" * 2_000_000)
    path.write_bytes(gzip.compress(b"time_s,voltage_V,current_A\n") + member * (8_000_000 // len(member)))


OVERSIZED: dict[str, Callable[[Path], None]] = {
    "JSON lines, nested 900 deep": write_nested,
    "Parquet, 190 million rows": write_many_rows,
    "Gzip, over 500 to 1": write_packed,
}


def measure(reading: str, path: Path, rows: int | None, checkout: Path | None = None) -> list[float]:
    """CPU seconds and peak memory. `rows` is None for a file that must be refused."""
    command = [sys.executable, "-c", MEASURE.format(reading=reading), str(path)]
    packages = checkout and os.pathsep.join(str(checkout / name) for name in ("finetune", "cards", "hub"))
    environment = os.environ | ({"PYTHONPATH": packages} if packages else {})
    read, *costs = json.loads(subprocess.check_output(command, env=environment))
    if read != rows:
        raise SystemExit(f"{reading} gave {read} for {path.name}, not {rows}")
    return costs


def shown(seconds: float, memory_MB: float) -> list[str]:
    return [f"{seconds:.2f}", f"{memory_MB:.0f}"]


def speeds(folder: Path, rows: int, repeats: int, release: Path | None) -> Iterator[list[str]]:
    """The readers take turns, so that a busy spell of the machine falls on all of them."""
    write_log(path := folder / "log.csv", rows)
    readers = {f"`{name}`": (reading, None) for name, reading in READINGS.items()}
    if release:
        readers |= {f"`{name}`, release 0.1.0": (READINGS[name], release) for name in list(READINGS)[1:]}
    costs = [
        [measure(reading, path, rows, where) for reading, where in readers.values()] for _ in range(repeats)
    ]
    for name, best in sorted(zip(readers, np.min(costs, axis=0).tolist(), strict=True)):
        yield [name, *shown(*best)]


def refusals(folder: Path) -> Iterator[list[str]]:
    for name, write in OVERSIZED.items():
        write(path := folder / "oversized")
        yield [name, f"{path.stat().st_size / 1e6:.1f}", *shown(*measure(READINGS["read_logs"], path, None))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--repeats", type=int, default=5, help="the best is reported")
    parser.add_argument("--release", type=Path, help="a checkout of release 0.1.0, to measure beside")
    arguments = parser.parse_args()
    costs = ["CPU (s)", "Peak memory (MB)"]
    with tempfile.TemporaryDirectory() as folder:
        rows = speeds(Path(folder), arguments.rows, arguments.repeats, arguments.release)
        tables = {
            "speed": markdown([f"{arguments.rows:,} rows", *costs], rows),
            "refusals": markdown(["File", "Size (MB)", *costs], refusals(Path(folder))),
        }
    for name, table in tables.items():
        print(table)
        write_table("reading", name, table)


if __name__ == "__main__":
    main()
