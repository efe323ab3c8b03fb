"""How far the stream, C and the FMU are from `predict`, which runs the ONNX graph."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import fmpy
import numpy as np
import polars as pl
from benchmarks.deploy.month import month, thinned
from benchmarks.deploy.subjects import SOC_CELL, Subjects, header, row

from socft import Model
from socft.deploy.c.emulator import step_through
from socft.deploy.c.fmu import to_fmu
from socft.deploy.c.package import Package, to_c
from socft.deploy.runtime import runtime_of, samples_of
from socft.logs.public import public_runs
from socft.logs.run import Array, Run

# Longer logs are run only by the C on this machine.
MOST_ROWS = 20_000
SIGNALS = ("time_s", "voltage_V", "current_A", "temperature_C")


def agreement(subjects: Subjects) -> Iterator[str]:
    model, long = subjects.soc_model, month(subjects.soc_model.config.capacity_Ah)
    logs = {
        "A measured drive at 0 °C": subjects.drives("US06")[1],
        "A measured pulse test, as logged": public_runs(subjects.data / "soc" / SOC_CELL, ["hppc"]).runs[0],
        "30 simulated days, 3 to 29 s": thinned(long),
        "30 simulated days, 1 Hz": long,
    }
    yield header("Log", "Rows", "Torch", "C", "Stream", "C on the M4", "FMU")
    package = to_c(model, "estimator")
    with TemporaryDirectory() as folder:
        for name, run in logs.items():
            expected = runtime_of(model).estimate(run).value
            given = _every_way(model, package, Path(folder), run)
            apart = [f"{100 * np.abs(each - expected).max():.5f}" for each in given]
            yield row(name, f"{len(run):,}", *apart, *[""] * (5 - len(apart)))


def through_fmu(model: Model, package: Package, log: pl.DataFrame, cells: int | None = None) -> Array:
    """A step for each row, as long as the interval before it. The log's columns are named as the inputs."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "unit.fmu")
        path.write_bytes(to_fmu(package, model.config, Path(folder), cells).content)
        description = fmpy.read_model_description(path)
        places = {variable.name: variable.valueReference for variable in description.modelVariables}
        unit = fmpy.instantiate_fmu(fmpy.extract(path, Path(folder, "unpacked")), description)
        unit.enterInitializationMode()
        unit.exitInitializationMode()
        inputs, time_s, soc = [name for name in log.columns if name in places], log["time_s"].to_numpy(), []
        for end_s, step_s, values in zip(
            time_s, np.diff(time_s, prepend=time_s[0]), log[inputs].rows(), strict=True
        ):
            unit.setReal([places[name] for name in inputs], values)
            unit.doStep(end_s - step_s, step_s)
            soc += unit.getReal([places["soc"]])
        unit.freeInstance()
    return np.array(soc)


def _every_way(model: Model, package: Package, folder: Path, run: Run) -> Iterator[Array]:
    samples = samples_of(run, model.config)
    yield model.network.estimate(run).value
    yield step_through(package, folder, samples, run.capacity_Ah, on_board=False).answers[0]
    if len(run) <= MOST_ROWS:
        log, stream = pl.DataFrame({name: getattr(run, name) for name in SIGNALS}), model.stream()
        yield np.array([stream.step(*sample).value for sample in log.rows()])
        yield step_through(package, folder, samples, run.capacity_Ah, on_board=True).answers[0]
        yield through_fmu(model, package, log)
