"""Short campaigns on the public cells, each with other runs of the cell to test on.

Settings are chosen on the `pretrain` cells alone, from `soc-virtual`, which was trained on none of them.
"""

import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

from socft.logs.public import PublicData, public_runs, without_recharges
from socft.logs.run import Run


class Campaign(NamedTuple):
    cell: str
    kind: str
    train: str  # patterns of run names
    drives: str
    others: str = ""  # charges, steady discharges and pulse tests

    def runs(self, data: Path, pattern: str) -> list[Run]:
        return [run for run in cell_data(data, self.cell).runs if re.fullmatch(pattern, run.name)]


@cache
def cell_data(data: Path, cell: str) -> PublicData:
    return without_recharges(public_runs(data / "soc" / cell, step_s=1.0))


_LG = r"(-10|0|10|25)C_Mixed[45]|40C_Mixed[12]", r"\d+C_Charge_5|(10|25)C_Cap1C_2|40C_Dis2C|(10|40)C_HPPC"
_PANASONIC = r"(-10|0|10|25)C_(Cycle3|NN)", r"25C_Charge_[678]|10C_Charge_2"
_A123 = r"25C_(DYN_3|FSAE|HwyCol)|-5C_DYN_2|30C_(FSAE|NYCC)", r"25C_Charge_[345]"
_DMEGC = r"25C_RandomWalk_(7|19|33|70|120|170)", r"25C_(Dis1C_2|Pulse_2)"
PRETRAIN = [
    Campaign("lg-hg2", "three runs", r"(-10|0|25)C_Mixed2", *_LG),
    Campaign("lg-hg2", "one run", r"25C_Mixed2", *_LG),
    Campaign("lg-hg2", "curves", r"25C_(C20|Cap1C|Dis2C)", r"25C_Mixed[4-7]"),
    Campaign("panasonic-18650pf", "three runs", r"(-10|0|25)C_Cycle2", *_PANASONIC),
    Campaign("panasonic-18650pf", "one run", r"25C_Cycle2", *_PANASONIC),
    Campaign("a123-26650", "one run", r"25C_DYN_2", *_A123),
    Campaign("a123-26650", "curves", r"25C_OCVdis", r"25C_(DYN_3|FSAE|HwyCol)"),
    Campaign("dmegc-inr18650", "one run", r"25C_RandomWalk_2", *_DMEGC),
    Campaign("dmegc-inr18650", "curves", r"25C_(C20|Dis0p5C|Dis2C)", *_DMEGC),
    Campaign("tue-lfp-3p5ah", "one run", r"25C_Ident3", r"25C_Ident1"),
    Campaign("tue-nmc-2p85ah", "one run", r"23C_Ident1", r"\d+C_Valid.*"),
    Campaign("tue-nmc-1ah", "one run", r"25C_Ident", r"25C_(Valid|DriveCycle)"),
    Campaign("tue-12ah", "one run", r"25C_Dynamic1", r"25C_Dynamic[234]"),
    Campaign("berkeley-lfp-1p2ah", "one run", r"25C_DriveAndCC", r"\d+C_FlatZone"),
    Campaign("nissan-leaf-2013", "one run", r"25C_HPPC", r"(10|40)C_HPPC", r"\d+C_Charge"),
]
