import numpy as np
import polars as pl
import pytest

from socft.errors import LogError
from socft.logs import ReadOptions, chunks, read_logs
from socft.logs.formats import table

OFFSETS_V = np.array([-0.02, 0.0, 0.005, 0.015])


def drive(rows=3000):
    """A 3 Ah cell under pulses."""
    current_A = np.where(np.arange(rows) // 15 % 2, -3.0, -0.5)
    voltage_V = 4.1 + np.cumsum(current_A) / 3600 / 3 * 0.8 + 0.03 * current_A
    return {
        "time_s": np.arange(rows, dtype=float),
        "voltage_V": voltage_V,
        "current_A": current_A,
        "temperature_C": np.full(rows, 25.0),
    }


def pack(name="cell{}_V", scale=1):
    cell = drive()
    cells = {name.format(k + 1): (cell["voltage_V"] + offset) * scale for k, offset in enumerate(OFFSETS_V)}
    return cell | {"voltage_V": 4 * cell["voltage_V"]} | cells


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(chunks, "PIECE_ROWS", 1000)
    monkeypatch.setattr(table, "BATCH_ROWS", 1000)


@pytest.mark.parametrize(
    ("name", "scale"),
    [
        ("cell{}_V", 1),
        ("Cell Voltage {} (mV)", 1000),
        ("Cell Voltage {} (mV)", 1),
        ("CP{}", 1000),
        ("voltage_cell_v[{}]", 1),
        ("单体电压{}", 1),
        ("V{}", 1),
    ],
)
def test_cell_columns_count_the_pack(name, scale):
    (log,) = read_logs(pack(name, scale) | {name.format(5): np.zeros(3000)})
    assert log.series == 4
    np.testing.assert_allclose(log.voltage_V, drive()["voltage_V"])
    np.testing.assert_allclose(
        log.cell_voltages_V - log.voltage_V[:, None], np.tile(OFFSETS_V, (3000, 1)), atol=1e-9
    )


@pytest.mark.parametrize("whole", [True, False])
def test_a_bad_cell_reading_drops_no_row_in_any_piece(small_pieces, whole):
    columns = pack()
    columns["cell2_V"][900:] = 65.535
    if not whole:
        del columns["voltage_V"]
    cells_V = np.concatenate([piece.cell_voltages_V for piece in chunks.read_chunks(columns)])
    assert cells_V.shape == (3000, 4)
    assert np.isnan(cells_V).sum(axis=0).tolist() == [0, 2100, 0, 0]


def test_the_lowest_and_highest_cell_count_the_pack_too(small_pieces):
    columns = drive()
    cell_V = columns["voltage_V"]
    columns |= {"voltage_V": 96 * cell_V, "cell_min_V": cell_V - 0.01, "cell_max_V": cell_V + 0.01}
    pieces = list(chunks.read_chunks(columns))
    assert [piece.series for piece in pieces] == [96] * 3
    np.testing.assert_allclose(
        np.concatenate([piece.voltage_extremes_V for piece in pieces])[:, 0], cell_V - 0.01
    )


def test_a_count_that_the_cells_contradict_is_refused():
    with pytest.raises(LogError, match=r"contradict --series 5\. Pass --series 4"):
        read_logs(pack(), ReadOptions(series=5))


def test_prediction_keeps_the_current_of_rows_without_a_voltage(small_pieces):
    columns = drive(5000)
    columns["voltage_V"][:3], columns["voltage_V"][50], columns["voltage_V"][900:4100] = 0, 6.5535, np.nan
    options = ReadOptions(causal=True, keep_missing_voltage=True, capacity_Ah=3)
    for logs in (read_logs(columns, options), list(chunks.read_chunks(pl.DataFrame(columns), options))):
        runs = [log.as_run(3) for log in logs]
        np.testing.assert_array_equal(np.concatenate([run.current_A for run in runs]), columns["current_A"])
        assert sum(np.isnan(run.voltage_V).sum() for run in runs) == 3204


@pytest.mark.parametrize(("factor", "words"), [(0, "stays at zero"), (-1, "as if its sign were reversed")])
def test_a_faulty_current_is_warned_of_and_passed_on(factor, words):
    columns = drive()
    assert not read_logs(columns, ReadOptions(causal=True))[0].notes
    columns["current_A"][500:] *= factor
    (log,) = read_logs(columns, ReadOptions(causal=True))
    np.testing.assert_array_equal(log.current_A, columns["current_A"])
    assert any(note.startswith("WARNING") and words in note for note in log.notes)


@pytest.mark.parametrize("capacity_Ah", [3000, 0.003])
@pytest.mark.parametrize("slow", [False, True])
def test_a_capacity_out_by_a_thousand_is_refused(capacity_Ah, slow):
    columns = drive()
    if slow:
        columns |= {
            "time_s": 24 * columns["time_s"],
            "current_A": np.full(3000, -0.15),
            "voltage_V": np.linspace(4.1, 3.2, 3000),
        }
    with pytest.raises(LogError, match=r"--capacity 3\b|is it 3\?"):
        read_logs(columns, ReadOptions(capacity_Ah=capacity_Ah))


@pytest.mark.parametrize("offset_A", [0, 0.002])
def test_a_short_rest_fits_any_capacity(offset_A):
    time_s = np.arange(600.0)
    columns = {
        "time_s": time_s,
        "voltage_V": 2.6 + 0.08 * np.log1p(time_s),
        "current_A": np.full(600, offset_A),
    }
    assert not read_logs(columns, ReadOptions(capacity_Ah=58, causal=True))[0].notes


def test_a_log_of_charges_alone_fits_its_capacity():
    voltage_V = np.tile(np.linspace(3.6, 4.1, 60), 50)
    columns = {"time_s": 20.0 * np.arange(3000), "voltage_V": voltage_V, "current_A": np.full(3000, 4.0)}
    assert len(read_logs(columns, ReadOptions(capacity_Ah=2))[0]) == 3000
