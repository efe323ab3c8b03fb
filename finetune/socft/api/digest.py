"""What is kept of one log's answer as it passes: its row of a fleet's summary, and a pack's picture."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from socft.support.cache import whole_file

MOST_PLOTTED_ROWS = 4000
MOST_NAMED_CELLS = 8
NOT_SUMMED_UP = ("time_s", "status", "soc_mean", "flagged_cell", "from_V", "to_V", "c_rate")


class Digest:
    def __init__(self) -> None:
        self.rows, self.first_s = 0, 0.0
        self.last = self._sample = pl.DataFrame()
        self._stride, self._flags = 1, Counter[str]()

    @property
    def is_pack(self) -> bool:
        return "soc_min" in self.last.columns

    def watching(self, tables: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        for table in tables:
            if len(table):
                self._add(table)
            yield table

    def summary(self) -> dict[str, Any]:
        """The estimates are those of the last row."""
        last = self.last.row(0, named=True)
        row = {"rows": self.rows, "hours": (last["time_s"] - self.first_s) / 3600}
        row |= {k: v for k, v in last.items() if k not in NOT_SUMMED_UP and not k.startswith("soc_cell")}
        if "status" in last:
            commonest = next((word for word, _ in self._flags.most_common(1)), None)
            row |= {"flagged_share": self._flags.total() / self.rows, "commonest_flag": commonest}
        return row

    def pack_sentence(self) -> str:
        last = self.last.row(0, named=True)
        weakest = f" The weakest is cell {last['weakest_cell']}." if last["weakest_cell"] else ""
        return (
            f"The pack ends at {100 * last['soc']:.1f} % usable SOC, with its cells from "
            f"{100 * last['soc_min']:.1f} to {100 * last['soc_max']:.1f} %.{weakest}"
        )

    def plot_pack(self, path: Path) -> None:
        from matplotlib.figure import Figure

        table = pl.concat([self._sample, self.last])
        hours, weakest = (table["time_s"] - self.first_s) / 3600, table["weakest_cell"][-1]
        figure = Figure(figsize=(7, 5.2), layout="constrained")
        above, below = figure.subplots(2, sharex=True, height_ratios=(3, 2))
        above.fill_between(
            hours, 100 * table["soc_min"], 100 * table["soc_max"], alpha=0.3, label="The cells"
        )
        above.plot(hours, 100 * table["soc"], color="black", linewidth=1, label="Usable")
        for column, style in _lines(table.columns, weakest).items():
            below.plot(hours, 100 * (table[column] - table["soc_mean"]), **style)
        above.set(ylabel="SOC (%)")
        below.set(xlabel="Hours", ylabel="From the mean cell (points)")
        for axes in (above, below):
            axes.grid(alpha=0.3)
            if axes.get_legend_handles_labels()[0]:
                axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
        with whole_file(path) as draft:
            figure.savefig(draft, format="png", dpi=130)

    def _add(self, table: pl.DataFrame) -> None:
        self.first_s = self.first_s if self.rows else table["time_s"][0]
        self.rows, self.last = self.rows + len(table), table.tail(1)
        if "status" in table.columns:
            self._flags.update(dict(table["status"].filter(table["status"] != "ok").value_counts().rows()))
        if self.is_pack:
            while self.rows > MOST_PLOTTED_ROWS * self._stride:
                self._sample, self._stride = self._sample.gather_every(2), 2 * self._stride
            self._sample = pl.concat([self._sample, table.gather_every(self._stride)], how="diagonal")


def _lines(columns: list[str], weakest: int | None) -> dict[str, dict[str, Any]]:
    """A few cells are each named. Among many, only the weakest is."""
    cells = [column for column in columns if column.startswith("soc_cell")]
    if not cells:
        return {"soc_min": {"label": "Lowest"}, "soc_max": {"label": "Highest"}}
    styles: dict[str, dict[str, Any]] = {
        column: {"label": f"Cell {number}"} if len(cells) <= MOST_NAMED_CELLS else {"color": "0.75"}
        for number, column in enumerate(cells, 1)
    }
    if weakest:
        styles[f"soc_cell{weakest}"] = {
            "label": f"Cell {weakest}, the weakest",
            "color": "black",
            "zorder": 3,
        }
    return {column: style | {"linewidth": 1} for column, style in styles.items()}
