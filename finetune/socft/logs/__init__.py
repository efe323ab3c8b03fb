"""Reading, checking, labelling and splitting cell data."""

from collections.abc import Sequence

from socft.logs.log import Log, ReadOptions
from socft.logs.sources import Source

__all__ = ["Log", "ReadOptions", "Source", "read_logs"]


def read_logs(sources: Source | Sequence[Source], options: ReadOptions | None = None) -> list[Log]:
    """Read files, folders, Hub datasets and frames: a checked log for each file or frame."""
    # Training imports this package for its runs, and should not wait for the dataframe library.
    from socft.logs.cleaning.plausibility import check_plausible
    from socft.logs.reader import read_unchecked

    options = options or ReadOptions()
    logs = read_unchecked(sources, options)
    for log in logs:
        check_plausible(log, options)
    return logs
