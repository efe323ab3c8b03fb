"""What the C export needs of a Cortex-M4, and what 8-bit weights cost in accuracy."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.deploy.subjects import Subjects, header, row

import socft
from socft.deploy.delivery import Order, deliver
from socft.deploy.onnx.rounding_loss import rounding_loss


def footprint(subjects: Subjects) -> Iterator[str]:
    yield header("Model", "Weights", "Flash", "State a cell", "Stack", "Instructions: usual step", "worst")
    for title, model, bits in (
        ("SOC", subjects.soc_model, 32),
        ("SOC", subjects.soc_model, 8),
        ("SOH", subjects.soh_model, 32),
        ("Voltage", socft.load("voltage-base"), 32),
    ):
        with TemporaryDirectory() as folder:
            report = deliver(model, Order("c", bits, "estimator", Path(folder)))
        if report["not_done"]:
            raise SystemExit("\n".join(report["not_done"]))
        sizes = [f"{report['cortex_m4'][part] / 1000:.1f} kB" for part in ("flash_bytes", "stack_bytes")]
        counts = (f"{report['emulated'][f'instructions_{step}']:,}" for step in ("usual", "worst"))
        yield row(title, f"{bits}-bit", sizes[0], f"{report['state_bytes']} B", sizes[1], *counts)


def rounding(subjects: Subjects) -> Iterator[str]:
    yield header("Model", "Tested on", "MAE, 32-bit", "MAE, 8-bit", "Mean change", "Largest change")
    drives, charges = subjects.drives("UDDS", "LA92", "US06"), subjects.charges[1]
    for title, model, runs, tested in (
        ("SOC", subjects.soc_model, drives, f"Cold starts in {len(drives)} other drives"),
        ("SOH", subjects.soh_model, charges, f"Windows of {len(charges)} charges of other cells"),
    ):
        loss = rounding_loss(model, runs)
        figures = loss.mae_32_bits, loss.mae_8_bits, loss.mean_change, loss.largest_change
        yield row(title, tested, *(f"{figure:.3f}" for figure in figures))
