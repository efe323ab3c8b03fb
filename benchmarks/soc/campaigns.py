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
    Campaign("lg-hg2", "pulses", r"25C_(C20|HPPC)", *_LG),
    Campaign("panasonic-18650pf", "three runs", r"(-10|0|25)C_Cycle2", *_PANASONIC),
    Campaign("panasonic-18650pf", "one run", r"25C_Cycle2", *_PANASONIC),
    Campaign("a123-26650", "one run", r"25C_DYN_2", *_A123),
    Campaign("a123-26650", "curves", r"25C_OCVdis", r"25C_(DYN_3|FSAE|HwyCol)"),
    Campaign(
        "a123-26650", "hard drive", r"25C_FSAE", r"25C_(DYN_2|HwyCol)|30C_NYCC", r"25C_(Charge_3|CCCV3C)"
    ),
    Campaign("dmegc-inr18650", "one run", r"25C_RandomWalk_2", *_DMEGC),
    Campaign("dmegc-inr18650", "curves", r"25C_(C20|Dis0p5C|Dis2C)", *_DMEGC),
    Campaign("tue-lfp-3p5ah", "one run", r"25C_Ident3", r"25C_Ident1"),
    Campaign("tue-nmc-2p85ah", "one run", r"23C_Ident1", r"\d+C_Valid.*"),
    Campaign("tue-nmc-1ah", "one run", r"25C_Ident", r"25C_(Valid|DriveCycle)"),
    Campaign("tue-12ah", "one run", r"25C_Dynamic1", r"25C_Dynamic[234]"),
    Campaign("berkeley-lfp-1p2ah", "one run", r"25C_DriveAndCC", r"\d+C_FlatZone"),
    Campaign("nissan-leaf-2013", "one run", r"25C_HPPC", r"(10|40)C_HPPC", r"\d+C_Charge"),
    Campaign("lg-m50", "curves", r"25C_Dis(0p1|0p5|2)C", r"\d+C_Dis1C", r"\d+C_Dis1C"),
    Campaign("lg-hg2", "three warmer runs", r"(0|25|40)C_Mixed3", r"(0|10|25)C_Mixed[67]|40C_Mixed[12]"),
    Campaign("panasonic-18650pf", "three warmer runs", r"(0|10|25)C_Cycle4", r"(0|10|25)C_(Cycle3|NN)"),
    Campaign("dmegc-inr18650", "three runs", r"25C_RandomWalk_[456]", *_DMEGC),
    Campaign("a123-26650", "three runs", r"(-15|-5|25)C_DYN_2", r"-15C_DYN_3|(-5|25)C_DYN"),
    Campaign("a123-26650", "three hard runs", r"25C_(FSAE|HwyCol)|30C_NYCC", r"30C_(FSAE|HwyCol)"),
    Campaign(
        "tue-nmc-2p85ah", "three runs", r"23C_Ident1|9C_ValidCold|33C_ValidHot", r"20C_ValidNormal|22C_Ident3"
    ),
    Campaign("tue-12ah", "two runs", r"25C_Dynamic[12]", r"25C_Dynamic[34]"),
    Campaign("nissan-leaf-2013", "two runs", r"(10|40)C_HPPC", r"25C_HPPC"),
    Campaign("hakadi-na-ion-18650", "curves", r"23C_Dis(0p5|2)C", r"23C_Dis1C(_2)?", r"23C_Dis1p5C"),
]


class Ladder(NamedTuple):
    """One run at about 25 °C, that and two more, and all of their kind. No setting was chosen on `test`."""

    title: str
    three: tuple[str, str, str]
    every: str
    test: str

    def campaign(self, cell: str, size: str) -> Campaign:
        train = {"one run": self.three[0], "three runs": "|".join(self.three), "all runs": self.every}[size]
        return Campaign(cell, size, train, self.test)


_STANDARD = "C_(UDDS|LA92|US06|HWFET)"
LADDERS = {
    "lg-hg2": Ladder(
        "LG HG2",
        ("25C_Mixed1", "0C_Mixed1", "-10C_Mixed1"),
        r"(-10|0|10|25|40)C_Mixed\d",
        f"(-10|0|10|25|40){_STANDARD}",
    ),
    "panasonic-18650pf": Ladder(
        "Panasonic 18650PF",
        ("25C_Cycle1", "0C_Cycle1", "-10C_Cycle1"),
        r"(-10|0|10|25)C_(Cycle\d|NN)",
        f"(-10|0|10|25){_STANDARD}",
    ),
    "calce-inr18650-20r": Ladder(
        "CALCE INR18650-20R",
        ("25C_DST-80", "0C_DST-80", "45C_DST-80"),
        r"\d+C_DST-\d+",
        r"\d+C_(FUDS|US06|BJDST)-80",
    ),
    "calce-a123-18650": Ladder(
        "CALCE A123 (LFP)", ("25C_DST", "0C_DST", "50C_DST"), r"\d+C_DST(_2)?", r"\d+C_(FUDS|US06)"
    ),
    "turnigy-graphene-5ah": Ladder(
        "Turnigy Graphene", ("25C_HWFET", "0C_HWFET", "40C_HWFET"), r"-?\d+C_HWFET", r"\d+C_LA92"
    ),
    "a123-26650": Ladder(
        "A123 26650 (LFP)",
        ("25C_DYN", "-5C_DYN", "45C_DYN"),
        r"(-5|45)C_DYN(_2)?|25C_DYN(_2)?",
        r"(5|15|35)C_DYN|\d+C_UDDS",
    ),
    "dmegc-inr18650": Ladder(
        "DMEGC",
        ("25C_RandomWalk", "25C_RandomWalk_2", "25C_RandomWalk_3"),
        r"25C_RandomWalk(_\d|_[1-4]\d|_50)?",
        r"25C_RandomWalk_(5[1-4]|1[05][1-4])",
    ),
}


def unseen_base(data: Path, cell: str) -> str:
    return "soc-base" if cell_data(data, cell).role == "target" else "soc-virtual"
