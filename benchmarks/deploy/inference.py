"""The speed of prediction in memory, beside Azkue's LSTM."""

import time
from collections.abc import Callable, Iterator

import numpy as np
from benchmarks.deploy.month import month
from benchmarks.deploy.subjects import SOC_BASE, Subjects, header, row

import socft
from socft.deploy.onnx.graph import model_of, trace
from socft.deploy.runtime import open_session, runtime_of
from socft.registry import build

REPEATS = 3
WINDOW_BATCHES = (64, 256, 1024)
FLEET = 5000


def least_seconds(work: Callable[[], object], repeats: int = REPEATS) -> float:
    """Processor time, so that other programs count for little."""
    times = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def inference(subjects: Subjects) -> Iterator[str]:
    """Speed does not depend on the values of the weights."""
    model, run = socft.load(SOC_BASE), month(3.0, days=6)
    runtime = runtime_of(model)
    ours_s, window_s = least_seconds(lambda: runtime.estimate(run)) / len(run), _lstm_window_s()
    ticks = np.diff(run.time_s[:2])[0] * 1000 / build("lstm-window").clock.period_ms
    yield header("One thread, rows at 1 Hz", "µs a row", "Against socft's batch")
    for name, seconds in {
        "socft, batch": ours_s,
        "Azkue's LSTM, a window for each row, as published": window_s,
        "The same LSTM, a window every 10 s, as `lstm-window` runs it": window_s * ticks,
        "socft, a stream of one cell": _stream_s(model, 1, 400),
        f"socft, a stream of {FLEET:,} cells": _stream_s(model, FLEET, 5),
    }.items():
        yield row(name, f"{1e6 * seconds:.3g}", f"{seconds / ours_s:.0f}×")


def _lstm_window_s() -> float:
    """At its best: onnxruntime's own LSTM kernel, its fastest batch size, and windows already cut."""
    network, rng = build("lstm-window").eval(), np.random.default_rng(0)

    def windows(count: int) -> dict[str, np.ndarray]:
        shape = count, network.window
        return {"signals": rng.random((*shape, 3), np.float32), "periods": np.ones((*shape, 1), np.float32)}

    free = {name: {0: "windows"} for name in windows(2)}
    graph = trace(lambda *inputs: [network.read(*inputs)], network, windows(2), ["soc"], free)
    session = open_session(model_of(graph.proto("lstm")).SerializeToString())
    batches = {count: windows(count) for count in WINDOW_BATCHES}
    return min(least_seconds(lambda x=x: session.run(None, x), 5) / count for count, x in batches.items())


def _stream_s(model: socft.Model, cells: int, steps: int) -> float:
    """The cells woke at different times, so in a fleet the network runs at every step."""
    stream, rng = model.stream(cells, capacity_Ah=3.0), np.random.default_rng(0)
    stream.step(-rng.uniform(0, 20, cells), 3.7, 0.0, 25.0)
    clock, current_A = iter(range(REPEATS * steps)), rng.normal(0, 2, cells)
    seconds = least_seconds(lambda: [stream.step(next(clock), 3.7, current_A, 25.0) for _ in range(steps)])
    return seconds / steps / cells
