"""Tells a table's dates, tickers and values apart, and gives one column for each asset."""

from typing import Any

import numpy as np
import pandas as pd
from attrs import define

from quasiopt._files.tables.cells import MOST_CELLS
from quasiopt._files.tables.dates import is_compact, is_date, parse_dates
from quasiopt._files.tables.layout import Sheet
from quasiopt._files.tables.numbers import is_missing, is_number, parse_numbers
from quasiopt._files.tables.options import Options
from quasiopt._files.tables.vocabulary import meaning
from quasiopt.framework.arrays import Array
from quasiopt.framework.errors import InputError

_VALUES = ("adjusted", "close", "return")  # in order of preference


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
    cells, headings = sheet.cells, sheet.headings
    samples = [_sample(column) for column in cells.T]
    date = _date_column(sheet, samples)
    rest = [j for j, heading in enumerate(headings) if j != date and (heading or samples[j])]
    if rest[:1] == [0] and _counts_rows(headings[0], cells[:, 0]):
        rest = rest[1:]
    dates = None
    if date is not None:
        dates = parse_dates(
            cells[:, date], options.dayfirst, lambda i: f"line {sheet.lines[i]}", notes
        )
    text = [j for j in rest if samples[j] and not any(map(is_number, samples[j]))]
    ticker = None if dates is None or sheet.tickers else _ticker_column(sheet, rest, text, dates)
    if ignored := [headings[j] for j in text if j != ticker]:
        notes.append(f"left out the text in {', '.join(map(repr, ignored[:5]))}")
    numeric = [j for j in rest if j != ticker and j not in text]
    if not numeric:
        raise InputError("it has no column of numbers")
    if dates is None and any(meaning(headings[j]) == "ticker" for j in text):
        raise InputError("it has a column of names, but none of dates")

    chosen = _value_columns(sheet, numeric, options.column, single=ticker is not None)
    kept = chosen or numeric

    def place(flat: int) -> str:
        row, column = divmod(flat, len(kept))
        return f"line {sheet.lines[row]}, column {headings[kept[column]] or kept[column] + 1}"

    values, signs = parse_numbers(cells[:, kept], options.decimal, separator, place, notes)
    heading = headings[kept[0]] if chosen else ""
    notes += [f"took the column {heading!r}"] * bool(heading)
    if ticker is not None:
        frame = _pivoted(values[:, 0], dates, cells[:, ticker], sheet.lines)
        return Columns(frame, heading, signs)
    if sheet.tickers:
        labels = [sheet.tickers[j] for j in kept]
        for lost in sorted({sheet.tickers[j] for j in numeric} - set(labels))[:1]:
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
    if dates is None:
        notes.append("no dates, so the first row is taken as the oldest")
    return Columns(
        _ordered(pd.DataFrame(values, dates, labels), sheet.lines, notes), heading, signs
    )


def _sample(column: Any) -> list[str]:
    spaced = [cell for cell in column[:: 1 + len(column) // 8] if not is_missing(cell)]
    return spaced or [cell for cell in column if not is_missing(cell)][:8]


def _date_column(sheet: Sheet, samples: list[list[str]]) -> int | None:
    named = [j for j, heading in enumerate(sheet.headings) if meaning(heading) == "date"]
    first = next((j for j, sample in enumerate(samples) if sample), 0)
    for j in [*named, *range(min(len(samples), 12)), len(samples) - 1]:
        likely, cells = (
            j in named
            or (j in (first, len(samples) - 1) and not sheet.headings[j] and any(sheet.headings)),
            samples[j],
        )
        if cells and 2 * sum(
            is_date(cell) or (is_compact(cell, likely) and (likely or j == first)) for cell in cells
        ) > len(cells):
            return j
    for j in named:  # but LOW is a ticker, and so may DAY or TIME be
        if j == first or sheet.headings[j].lower() in ("date", "timestamp"):
            return (
                None
                if _counts_rows("", sheet.cells[:, j])
                or (sheet.headings[j].isupper() and sheet.headings[j] != "DATE")
                else j
            )
    return None


def _counts_rows(heading: str, column: Any) -> bool:
    labelled = (
        not heading
        or meaning(heading) in ("date", "ticker")
        or heading.lower() in ("t", "#", "no", "index", "unnamed: 0")
    )
    if not (
        labelled
        and all(cell.isdecimal() and len(cell) < 5 for cell in column[:1])
        and all(map(str.isdecimal, column))
    ):
        return False
    return bool((np.diff(column.astype(np.float64)) == 1).all())


def _ticker_column(
    sheet: Sheet, rest: list[int], text: list[int], dates: pd.DatetimeIndex
) -> int | None:
    named = [
        j
        for j in rest
        if meaning(sheet.headings[j]) == "ticker" and (j in text or dates.has_duplicates)
    ]
    candidates = (
        named + text
        if dates.has_duplicates
        else [j for j in named if len(set(sheet.cells[:, j])) < len(dates)]
    )
    return max(
        candidates[:8],
        key=lambda j: len(set(zip(dates, sheet.cells[:, j], strict=True))),
        default=None,
    )


def _value_columns(sheet: Sheet, numeric: list[int], wanted: str | None, single: bool) -> list[int]:
    """The columns under the one heading that holds the values; none if every column is an asset."""
    headings, single = sheet.headings, single or bool(sheet.tickers)
    choices = list(dict.fromkeys(headings[j] for j in numeric))
    if wanted == "all" and not single:
        return []
    if wanted is not None:
        best = [heading for heading in choices if heading.casefold() == wanted.strip().casefold()]
        if not best:
            raise InputError(f"there is no column {wanted!r}; the columns are {choices[:12]}")
    else:
        kinds = [meaning(heading) for heading in choices]
        known = sum(kind in (*_VALUES, "other") for kind in kinds)
        plain = [
            heading
            for heading, kind in zip(choices, kinds, strict=True)
            if kind in _VALUES and not heading.isupper()
        ]
        if not single and 2 * known <= len(kinds) and not (plain and len(kinds) < 15):
            return []
        ranked = (
            [h for h, kind in zip(choices, kinds, strict=True) if kind == value]
            for value in _VALUES
        )
        best = next(filter(None, ranked), choices)
        if len(best) > 1:
            raise InputError(f"any of {best[:12]} could be the price: set column= to one of them")
    found = [j for j in numeric if headings[j] == best[0]]
    if len(found) > 1 and not sheet.tickers:
        raise InputError(
            f"{len(found)} columns are called {best[0]!r}: give each asset its own name"
        )
    return found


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
