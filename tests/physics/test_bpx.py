import json

import numpy as np
import pytest

from socft import SocftError
from socft.physics.dfn.cycler import Cycler
from socft.physics.dfn.parameter_sets import Cell, cell_named
from support.bpx import bpx_cell

pytest.importorskip("pybamm")

OF_THE_ELECTRODE = ("Thickness [m]", "Porosity", "Transport efficiency", "Conductivity [S.m-1]")
AREA, OCP = "Surface area per unit volume [m-1]", "OCP [V]"
HALF_GAP_V = 0.02


def changed(change):
    document = bpx_cell()
    change(document["Parameterisation"])
    return document


def half_discharged(document):
    """The capacity, the voltage under load at half charge, and the voltage after a long rest there."""
    cycler = Cycler(Cell("made-up", json.dumps(document)), 25)
    cycler.discharge(0.2, to_soc=0.5)
    loaded_V = cycler.run("loaded").voltage_V[-1]
    cycler.rest(7200)
    return cycler.capacity_Ah, loaded_V, cycler.run("rested").voltage_V[-1]


@pytest.fixture(scope="module")
def plain():
    return half_discharged(bpx_cell())


def blend(parameters, shares=(0.7, 0.3)):
    material = parameters["Positive electrode"]
    electrode = {key: material.pop(key) for key in OF_THE_ELECTRODE}
    particles = {f"part {share}": material | {AREA: share * material[AREA]} for share in shares}
    parameters["Positive electrode"] = electrode | {"Particle": particles}


def user_defined_branches(parameters):
    """As the standard's own example gives them: in falling tables, beside a placeholder."""
    share = np.linspace(1, 0, 400)
    parameters["Negative electrode"][OCP] = 0
    parameters["User-defined"] = {
        f"Negative electrode {way} OCP [V]": {
            "x": list(share),
            "y": list(0.1 + 0.9 * np.exp(-30 * share) + gap_V),
        }
        for way, gap_V in (("lithiation", -HALF_GAP_V), ("delithiation", HALF_GAP_V))
    }


def decaying_branches(parameters):
    anode = parameters["Negative electrode"]
    anode["OCP (lithiation) [V]"] = f"{anode[OCP]} - {HALF_GAP_V}"
    anode["OCP (delithiation) [V]"] = f"{anode[OCP]} + {HALF_GAP_V}"
    anode["OCP hysteresis decay constant"] = 100


def test_a_blend_of_one_material_with_itself_is_the_same_cell(plain):
    assert half_discharged(changed(blend)) == pytest.approx(plain, abs=2e-3)


@pytest.mark.parametrize(
    ("branches", "at_rest_V"), [(user_defined_branches, 0), (decaying_branches, HALF_GAP_V)]
)
def test_a_discharge_follows_its_branch_and_only_a_state_remembers_it_at_rest(plain, branches, at_rest_V):
    lower_V = np.subtract(plain, half_discharged(changed(branches)))[1:]
    assert lower_V == pytest.approx([HALF_GAP_V, at_rest_V], abs=2e-3)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda cell: cell["Negative electrode"].update({OCP: 0}), "placeholder OCP"),
        (lambda cell: cell["Negative electrode"].update({"OCP (lithiation) [V]": 0.1}), "one branch"),
        (lambda cell: cell["Electrolyte"].update({"Conductivity [S.m-1]": 0}), "is a placeholder"),
        (lambda cell: cell["Positive electrode"].update({OCP: "4 - 1.5e-1 * exit(x)"}), "uses 'exit'"),
        (lambda cell: cell.pop("Electrolyte"), "single-particle"),
        (lambda cell: blend(cell, (0.5, 0.3, 0.2)), "blends 3 materials"),
    ],
)
def test_what_cannot_be_simulated_is_refused_with_its_reason(change, reason, tmp_path):
    path = tmp_path / "mine.json"
    path.write_text(json.dumps(changed(change)))
    with pytest.raises(SocftError, match=f"mine.json cannot be simulated: .*{reason}"):
        cell_named(str(path))


def test_entries_that_may_go_unused_are_named(tmp_path, capsys):
    path, own = tmp_path / "mine.json", {"User-defined": {"Swelling": 1, "description": "Ours"}}
    path.write_text(json.dumps(changed(lambda cell: cell.update(own))))
    cell_named(str(path))
    assert capsys.readouterr().err.rstrip().endswith("has a parameter of that name: 'Swelling'.")
