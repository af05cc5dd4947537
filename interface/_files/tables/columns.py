"""Turns a table of text into one column of numbers for each asset."""

from typing import Any

import numpy as np
import pandas as pd
from attrs import define

from quasiopt._files.tables.cells import MOST_CELLS
from quasiopt._files.tables.layout import Sheet
from quasiopt._files.tables.numbers import parse_numbers
from quasiopt._files.tables.options import Options
from quasiopt._files.tables.roles import Roles
from quasiopt._files.tables.vocabulary import could_be_ticker, meaning
from quasiopt.framework.arrays import Array
from quasiopt.framework.errors import InputError


@define(eq=False)
class Columns:
    """Periods × assets, oldest first; the heading they came from; whether they had % signs."""

    frame: pd.DataFrame
    heading: str
    percent_signs: bool


def by_asset(
    sheet: Sheet, name: str, separator: str, options: Options, notes: list[str]
) -> Columns:
    """`name` is for the asset of a file that holds only one."""
    roles, headings = Roles(sheet, options.dayfirst, notes), sheet.headings
    chosen = roles.value_columns(options.column)
    kept = chosen or (roles.numeric if options.column else _assets(sheet, roles.numeric, notes))
    cells, heading = sheet.cells[:, kept], headings[kept[0]] if chosen else ""
    if heading == "RET":
        cells = np.where((cells == "B") | (cells == "C"), "", cells)  # CRSP's codes for missing

    def place(flat: int) -> str:
        row, column = divmod(flat, len(kept))
        return f"line {sheet.lines[row]}, column {headings[kept[column]] or kept[column] + 1}"

    values, signs = parse_numbers(cells, options.decimal, separator, place, notes)
    if signs and any(
        first and "%" not in first for first in map(_first_nonzero, cells.T, values.T)
    ):
        raise InputError("only some columns are in percent: set column= to the one to read")
    notes += [f"took the column {heading!r}"] * bool(heading)
    if roles.ticker is not None:
        tickers = sheet.cells[:, roles.ticker]
        return Columns(_pivoted(values[:, 0], roles.dates, tickers, sheet.lines), heading, signs)
    if sheet.tickers:
        labels = [sheet.tickers[j] for j in kept]
        for lost in sorted({sheet.tickers[j] for j in roles.numeric} - set(labels))[:1]:
            raise InputError(
                f"{lost!r} has no column {heading!r}: set column= to one that all have"
            )
    elif chosen:
        labels = [name if meaning(heading) or not heading else heading]
    else:
        labels = [headings[j] or f"{name} {k}" for k, j in enumerate(kept, 1)]
        if options.column is None and _is_one_quote(values):
            raise InputError(
                f"its columns {labels} look like one asset's open, high, low and close: set "
                "column= to the price, or to 'all' if each is an asset"
            )
    if roles.dates is None:
        notes.append("no dates, so the first row is taken as the oldest")
    frame = pd.DataFrame(values, roles.dates, labels)
    return Columns(_ordered(frame, sheet.lines, notes), heading, signs)


def _assets(sheet: Sheet, numeric: list[int], notes: list[str]) -> list[int]:
    """Without columns such as Year or Volume."""
    headings = sheet.headings
    other = [
        j
        for j in numeric
        if meaning(headings[j]) in ("date", "aside") and not could_be_ticker(headings[j])
    ]
    if not other or len(other) == len(numeric):
        return numeric
    notes.append(f"left out {[headings[j] for j in other[:5]]}; column='all' keeps them")
    return [j for j in numeric if j not in other]


def _first_nonzero(cells: Any, values: Array) -> str:
    return str(next(iter(cells[np.abs(values) > 0]), ""))


def _is_one_quote(values: Array) -> bool:
    """Whether, of four neighbouring columns, one is always just above the rest and one below."""
    for first in range(values.shape[1] - 3 if values.shape[1] <= 8 and len(values) > 9 else 0):
        four = values[~np.isnan(values).any(axis=1), first : first + 4]
        if len(four) > 9 and four.min() > 0:
            top, bottom = four.max(axis=1), four.min(axis=1)
            fixed = all((four == edge[:, None]).all(axis=0).any() for edge in (top, bottom))
            if (
                fixed
                and np.median(top / bottom) < 1.2
                and len(np.unique(four.argsort(axis=1), axis=0)) > 1
            ):
                return True
    return False


def _pivoted(values: Array, dates: Any, tickers: Any, lines: list[int]) -> pd.DataFrame:
    long = pd.DataFrame(
        {"date": dates, "ticker": tickers, "value": values}, lines
    ).drop_duplicates()
    for line in long.index[long["ticker"] == ""][:1]:
        raise InputError(f"line {line} has no ticker")
    for line, (date, ticker, _) in long[long.duplicated(["date", "ticker"])][:1].iterrows():
        raise InputError(
            f"line {line}: {ticker!r} has a second, different value for {date:%Y-%m-%d}"
        )
    order = long["ticker"].unique()
    if len(order) * long["date"].nunique() > MOST_CELLS:
        raise InputError(f"its dates × tickers exceed the limit of {MOST_CELLS:,} cells")
    wide = long.pivot(index="date", columns="ticker", values="value")
    return wide.reindex(columns=order).rename_axis(columns=None)


def _ordered(frame: pd.DataFrame, lines: list[int], notes: list[str]) -> pd.DataFrame:
    if not isinstance(frame.index, pd.DatetimeIndex):
        return frame
    if frame.index.has_duplicates:
        copies = (
            frame.index.duplicated()
            & pd.DataFrame(np.c_[frame.index.factorize()[0], frame]).duplicated().to_numpy()
        )
        for i in np.flatnonzero(frame.index.duplicated() & ~copies)[:1]:
            raise InputError(
                f"line {lines[i]}: {frame.index[i]:%Y-%m-%d} appears again, with other values"
            )
        notes.append(f"left out {copies.sum()} repeated rows")
        frame = frame[~copies]
    notes += ["put the oldest row first"] * (not frame.index.is_monotonic_increasing)
    return frame.sort_index()
