"""All that the gauge remembers of one cell. It is all zeros at a cold start."""

from itertools import accumulate

import torch
from torch import Tensor

from socft.soc.gauge.filtering import COLUMNS, EVIDENCE, STATES

State = dict[str, Tensor]  # each part is [cells, its size]

PARTS = {
    "started": 1,
    "told_soc": 1,  # with `told_spread` above zero, the next step takes this as known
    "told_spread": 1,
    "last_row": 3,  # its step, voltage and C-rate
    "phase_ms": 1,  # since the last period began
    "open": 11,  # sums since the last tick closed: see `stream.row_terms`
    "known_s": 1,
    "means": 16,
    "hysteresis": 4,
    "filter": STATES * COLUMNS,
    "evidence": EVIDENCE,
    "gap_prior": 5,
    "gap_chances": 2,
    "alarms": 3,
    "tension": 2,
    "soc": 1,  # this and the rest are as of the last tick
    "spread": 1,
    "doubt": 1,
    "capacity_share": 1,
    "capacity_spread": 1,
    "offset_C": 1,
    "soc_per_offset": 1,
    "status": 1,  # but this is of the last row
}
SIZE = sum(PARTS.values())
_STARTS = dict(zip(PARTS, accumulate(PARTS.values(), initial=0), strict=False))
_NAMED = "status capacity_share capacity_spread offset_C soc_per_offset told_soc told_spread phase_ms"
PLACES = {name: _STARTS[name] for name in _NAMED.split()}


def parted(state: Tensor) -> State:
    return dict(zip(PARTS, state.split(list(PARTS.values()), 1), strict=True))


def joined(state: State) -> Tensor:
    return torch.cat([state[name] for name in PARTS], 1)
