import numpy as np
import pytest

from socft.api.pretraining.aged import aged_measured
from socft.api.pretraining.sources import Context
from socft.errors import SocftError
from socft.physics.cells.ageing import CellType, Wear, aged_fleet
from socft.physics.dfn.degradation import CYCLINGS, OTHER_C_RATES, degraded, simulate_lives


@pytest.mark.parametrize(
    "wear", [Wear(lithium=0.85), Wear(positive=0.7), Wear(negative=0.5), Wear(resistance=4)]
)
def test_each_mechanism_costs_capacity(wear):
    kind = CellType.random("NMC", np.random.default_rng(0))
    assert np.ptp(kind.limits(wear, 1.0)) < 0.995 * np.ptp(kind.limits(Wear(), 1.0))


def test_a_cell_type_depends_on_its_number_and_seed_alone():
    alone, among = (list(aged_fleet(types, 0, cells=1, checkups=3)) for types in (range(2, 3), range(3)))
    assert [run.soh for run in alone] == [run.soh for run in among[-len(alone) :]]


def test_a_pybamm_cell_fades_and_is_checked_at_each_rate():
    pytest.importorskip("pybamm")
    table = simulate_lives("Marquis2019", CYCLINGS[2:3], checkups=2)
    assert table["soh"].unique(maintain_order=True).to_list() == pytest.approx([1, 0.965], abs=0.02)
    assert set(table["current_A"]) == {0.5, *OTHER_C_RATES}


def test_cells_that_measure_transfer_cannot_train_a_baseline(shared_data):
    with pytest.raises(SocftError, match="kept to measure transfer"):
        degraded("Mohtat2020")
    with pytest.raises(SocftError, match="role 'target'"):
        aged_measured(Context(0, "soh", shared_data), "xjtu-2c", [["*"]])
