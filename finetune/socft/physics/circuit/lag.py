"""First-order lags over unevenly spaced rows."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg.lapack import dtbtrs

from socft.logs.run import Array


def relax(target: Array, kept: Array) -> Array:
    """`y[k] = kept[k] * y[k-1] + (1 - kept[k]) * target[k]` from zero, as one bidiagonal solve."""
    bands = np.ones((2, len(target)), order="F")
    bands[1, :-1] = -kept[1:]
    return dtbtrs(bands, ((1 - kept) * target.T).T, uplo="L", diag="U")[0]


def lagged(values: Array, step_s: Array, time_constants_s: Iterable[float]) -> Array:
    """A column for each time constant. It is exact for values that hold over the interval before each row."""
    return np.column_stack([relax(values, np.exp(-step_s / tau_s)) for tau_s in time_constants_s])
