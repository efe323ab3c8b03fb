"""Whether a log tells the cells of a pack apart."""

from socft.logs import Log
from socft.logs.run import Array


def voltages_of(log: Log) -> Array | None:
    """Each cell's, or the lowest and the highest, as [rows, cells]."""
    each_V = log.voltage_extremes_V if log.cell_voltages_V is None else log.cell_voltages_V
    return each_V if each_V is not None and each_V.shape[1] > 1 else None
