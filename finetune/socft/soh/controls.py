"""The SOH methods that the default network is compared with."""

from collections.abc import Sequence

import numpy as np

from socft.learning.task import Estimator, Task
from socft.logs.run import Array, Run
from socft.soh.charges import PLAUSIBLE_SOH, charge_on_grid, steady_part

BINS = 10
PENALTIES = np.geomspace(1e-2, 1e3, 11)
FINE_STEP_V = 0.002
NEWEST_CHARGES = 3


def _fine_curves(runs: Sequence[Run]) -> tuple[Array, Array]:
    steps = [steady_part(run) for run in runs]
    low_V, high_V = min(run.voltage_V[0] for run in steps), max(run.voltage_V.max() for run in steps)
    fine_V = np.arange(low_V, high_V, FINE_STEP_V)
    return fine_V, np.array([charge_on_grid(run, fine_V, 0.0, 0.0) for run in steps])


def fit_proportion(runs: Sequence[Run]) -> Estimator:
    """SOH is the newest charges', times the window's charge over theirs between the same voltages."""
    newest = sorted(runs, key=lambda run: -(run.soh or 0))[:NEWEST_CHARGES]
    (fine_V, known), soh = _fine_curves(newest), np.array([run.soh for run in newest])

    def estimate(run: Run) -> Array:
        ratios = []
        for gaps in np.stack(
            np.broadcast_arrays(charge_on_grid(steady_part(run), fine_V, 0.0, 0.0), known), -1
        ):
            shared = gaps[np.isfinite(gaps).all(axis=1)]
            ratios.append(np.divide(*(shared[-1] - shared[0] + 1e-9)) if len(shared) > 1 else 1.0)
        return np.clip([np.mean(soh * ratios)], *PLAUSIBLE_SOH)

    return estimate


def fit_ridge(runs: Sequence[Run]) -> Estimator:
    """Ridge regression on the charge in ten voltage bins, fitted anew for each window it is given."""
    fine_V, known = _fine_curves(runs)
    soh, cells = (
        np.array([run.soh for run in runs]),
        np.unique([run.cell for run in runs], return_inverse=True)[1],
    )
    # The penalty is chosen by leaving out cells, or stretches of the only one.
    folds = cells % 5 if cells.any() else np.arange(len(runs)) * 12 // len(runs) % 3

    def estimate(run: Run) -> Array:
        asked = charge_on_grid(steady_part(run), fine_V, 0.0, 0.0)
        points = np.flatnonzero(np.isfinite(asked) & (np.isfinite(known).mean(axis=0) >= 0.5))
        edges = (
            np.unique(points[np.linspace(0, len(points) - 1, BINS + 1).astype(int)])
            if len(points)
            else points
        )
        bins = np.diff(known[:, edges], axis=1)
        spans = np.isfinite(bins).all(axis=1)
        if len(edges) < 2 or spans.sum() < 2:
            return np.array([soh.mean()])
        penalty = _best_penalty(bins[spans], soh[spans], folds[spans])
        return _predictions(bins[spans], soh[spans], np.diff(asked[edges])[None])[penalty]

    return estimate


def _predictions(bins: Array, soh: Array, asked: Array) -> Array:
    """[penalties, asked]."""
    centre, span = bins.mean(axis=0), bins.std(axis=0) + 1e-9
    left, sizes, right = np.linalg.svd((bins - centre) / span, full_matrices=False)
    weights = (sizes / (sizes**2 + PENALTIES[:, None]) * ((soh - soh.mean()) @ left)) @ right
    return soh.mean() + weights @ ((asked - centre) / span).T


def _best_penalty(bins: Array, soh: Array, folds: Array) -> int:
    errors = [
        np.abs(_predictions(bins[~out], soh[~out], bins[out]) - soh[out]).sum(axis=1)
        for fold in np.unique(folds)
        if (~(out := folds == fold)).sum() > 1
    ]
    return int(np.sum(errors, axis=0).argmin()) if errors else len(PENALTIES) // 2


def fit_window_fnn(task: Task, runs: Sequence[Run]) -> Estimator:
    from socft.learning.fitting import Settings, fit_from_scratch
    from socft.soh.networks.window_fnn import WindowFnn

    network = fit_from_scratch(WindowFnn, task, runs, Settings(), seed=len(runs)).network
    return lambda run: network.estimate(run).value
