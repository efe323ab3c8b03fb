"""Tables of another shape: one signal a row, or several cells side by side or under each other."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import polars as pl

from socft.errors import LogError
from socft.logs import limits
from socft.logs.formats.columns import Candidates, Column, Heading, channels, name_and_value
from socft.logs.formats.table import Table
from socft.logs.formats.vocabulary import meanings


def reshaped(table: Table, choices: Mapping[str, str]) -> list[Table]:
    """Tables with a column for each signal of one cell."""
    if any(meaning.signal == "current" for heading in table.header for meaning in meanings(heading.name)):
        return [table]
    if columns := name_and_value(table.header):
        return [_widened(table, *columns)]
    found = {} if choices.get("current", ":")[0] != ":" else channels(table.header)
    tagged = {index for names in found.values() for index in names}
    return [_one_channel(table, tag, names, tagged) for tag, names in found.items()] or [table]


def by_cell(table: Table, frame: pl.DataFrame, found: Candidates) -> list[tuple[Table, pl.DataFrame]]:
    """The rows of each cell that a column of ids names, whether they are stacked or interleaved."""
    ids = [each for column in found["cell"] if (each := _ids(frame, column, found)) is not None]
    if not ids:
        return [(table, frame)]
    keyed = frame.with_columns(cell=pl.concat_str(ids, separator=" "))
    cells = {str(cell): rows for (cell,), rows in keyed.partition_by("cell", as_dict=True).items()}
    # A row of totals, or a footer, is no cell.
    logged = {cell: rows for cell, rows in cells.items() if len(rows) > 2} or cells
    if others := [cell[:20] for cell in cells if cell not in logged]:
        table = replace(table, notes=[*table.notes, f"Left out the stray rows of {', '.join(others[:5])}."])
    if len(logged) == 1:
        return [(table, rows) for rows in logged.values()]
    return [
        (replace(table, part=f"{table.part} {cell}".strip(), cell=cell), rows)
        for cell, rows in logged.items()
    ]


def _ids(frame: pl.DataFrame, column: Column, found: Candidates) -> pl.Series | None:
    """Each row's id, or None where the column names one cell, or holds measurements."""
    cells = frame[str(column.index)]
    if cells.dtype.is_nested() or cells.n_unique() < 2:
        return None
    text = cells.cast(pl.String).str.strip_chars().str.replace(r"\.0$", "")
    # An id may be written only where it changes. Titles and repeated headers name no cell.
    volts = frame[str((found["voltage"] or found["cell_voltages"])[0].index)].cast(pl.String)
    is_title = volts.str.contains(r"^\D*[A-Za-z]{2}|^\D+$").fill_null(False) & (volts != "NaN")
    text = (
        text.set((is_title | text.is_in(["", "NaN"])).fill_null(False), None).forward_fill().backward_fill()
    )
    count = text.n_unique()
    measured = count > len(text) / 3 or text.unique().str.contains(r"^-?\d+[.,]\d+$").any()
    if count < 2 or (measured and not column.named_by_user):
        return None
    if count > limits.FOLDER_FILES:
        raise LogError(
            f"'{column.name}' names over {limits.FOLDER_FILES:,} cells, which is the limit. If it is not a "
            "column of cells, pass --column cell=none."
        )
    return text


def _one_channel(table: Table, tag: str, names: Mapping[int, str], tagged: set[int]) -> Table:
    header = [
        replace(heading, name=names.get(k, "")) if k in tagged else heading
        for k, heading in enumerate(table.header)
    ]
    return replace(
        table, header=header, part=f"{table.part} {tag}".strip(), cell=tag, notes=list(table.notes)
    )


def _widened(table: Table, name: int, value: int) -> Table:
    """Every row stays, and holds its value in the column of its own signal."""
    unit = next((k for k, each in enumerate(table.header) if each.name.lower() in ("unit", "units")), None)
    units: dict[str, str] = {}
    for batch in table.batches(sorted({name, name if unit is None else unit})):
        pairs = batch.select(name=_text(name), unit=pl.lit("") if unit is None else _text(unit).fill_null(""))
        units |= dict(pairs.drop_nulls().unique("name", keep="first", maintain_order=True).iter_rows())
        limits.check_columns(table.name, len(units))
    signals, width = list(units), len(table.header)

    def batches(indices: Sequence[int]) -> Iterator[pl.DataFrame]:
        for batch in table.batches(sorted({name, value, *(k for k in indices if k < width)})):
            yield batch.with_columns(
                pl.when(_text(name) == signals[k - width]).then(pl.col(str(value))).alias(str(k))
                for k in indices
                if k >= width
            )

    header = [*table.header, *(Heading(signal, units[signal]) for signal in signals)]
    return replace(table, header=header, batches=batches)


def _text(index: int) -> pl.Expr:
    return pl.col(str(index)).cast(pl.String).str.strip_chars()
