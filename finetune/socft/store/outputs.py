"""What an estimator may say of each row besides its estimate."""

# A status's place is its code in the stream, ONNX and C, so a new one goes at the end.
STATUSES = (
    "ok",
    "no_voltage",
    "no_current",
    "current_stuck",
    "current_reversed",
    "mismatch",
    "skipped",
    "starting",
)
PER_ROW = ("status", "capacity_share", "offset_C", "soc_per_offset")  # places in the state
TICK_MS = 20_000  # between two readings of a network that has such places
