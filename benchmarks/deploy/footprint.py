"""What the C export needs of a Cortex-M4, and what 8-bit weights cost in accuracy."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.deploy.subjects import Subjects, header, row

from socft.deploy.c.compilers import cortex_m4_footprint
from socft.deploy.c.package import to_c
from socft.deploy.onnx.rounding_loss import rounding_loss


def footprint(subjects: Subjects) -> Iterator[str]:
    yield header("Model", "Weights", "Flash", "State a cell", "Stack", "Operations: usual", "most")
    models = {"SOC": subjects.soc_model, "SOH": subjects.soh_model, "Small FNN": subjects.small_fnn}
    for title, model in models.items():
        for bits in (32,) if model is subjects.small_fnn else (32, 8):
            package = to_c(model, "estimator", bits)
            with TemporaryDirectory() as folder:
                sized = cortex_m4_footprint(package, Path(folder))
            usual, rare = package.source.usual["operations"], package.source.rare["operations"]
            flash, stack = (f"{size / 1000:.1f} kB" for size in (sized.flash_bytes, sized.stack_bytes))
            yield row(
                title,
                f"{bits}-bit",
                flash,
                f"{package.state_bytes} B",
                stack,
                f"{usual:,}",
                f"{usual + rare:,}",
            )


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
