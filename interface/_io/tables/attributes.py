"""Tables with one row for each asset: present holdings, sectors and factor loadings."""

import re
import unicodedata
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from quasiopt._io.source import read_bytes
from quasiopt._io.tables.cells import Row, read_rows
from quasiopt._io.tables.dates import is_date
from quasiopt._io.tables.numbers import is_missing, is_number, parse_numbers
from quasiopt._io.tables.options import Options
from quasiopt.framework.utils.errors import InputError, warn

_WEIGHT = re.compile(r"weight|gewicht|poids|peso|holding|权重", re.IGNORECASE)
_RIVAL = re.compile(r"benchmark|index|target|active", re.IGNORECASE)  # weights, but not the fund's
_VALUE = re.compile(r"value|valeur|wert|valor|amount|市值", re.IGNORECASE)
_NOT_PRESENT = re.compile(
    r"cost|book|notional|purchase|change|gain|par\b|face|einstand", re.IGNORECASE
)
_TOTAL = re.compile(
    r"\W*((account|grand|portfolio|sub)\W*)?(totals?|sum|summe|gesamt\w*|合计)\b", re.IGNORECASE
)
_CASH = re.compile(
    r"\W*(cash|liquidit|kasse|barmittel|现金|money market"
    r"|(USD|EUR|GBP|CHF|JPY|CAD|AUD|CNY)\W*(cash)?$)",
    re.IGNORECASE,
)
_LOT_DATE = re.compile(r"purchas|acqui|trade|open|matur|expir|accrual|kauf", re.IGNORECASE)
_FINER = re.compile(r"industr|sub|branche|code", re.IGNORECASE)  # than a sector, or its number
_MOST_LEVERAGE = 3.0  # numbers whose sizes sum to more are no fractions of the capital
_WHOLE = (0.8, 1.05)  # the range of the sum of one portfolio's weights, which may leave out cash
_SECTOR = re.compile(r"se[ck]t[oe]|industr|branche|行业", re.IGNORECASE)


class Attributes:
    """The assets are in whichever column names most of those `known`. A header is optional."""

    def __init__(self, path: Path, known: Collection[str]) -> None:
        self._path, self._known, doubts = path, set(known), list[str]()
        with self._naming_the_file():
            rows, self._separator = read_rows(read_bytes(path), Options(), [], doubts)
            rows = [
                Row(row.line + k, list(cells))
                for row in rows
                for k, cells in enumerate((row.cells, *row.followers))
            ]
            rows = [row for row in rows if row.cells[0][:1] != "#" or self._is_asset(row.cells[0])]
            first = next(
                (i for i, row in enumerate(rows) if any(map(self._is_asset, row.cells))), -1
            )
            if first < 0:
                raise InputError("it names none of the assets in the prices")
            width = max(len(row.cells) for row in rows[first:])
            for row in rows:
                row.cells.extend([""] * (width - len(row.cells)))
            self._key = max(
                range(width), key=lambda j: sum(self._is_asset(r.cells[j]) for r in rows)
            )
            header = self._header([row.cells for row in rows[:first]], rows[first].cells)
            self._headings = [""] * width if header is None else rows[header].cells[:width]
            self._rows = rows[0 if header is None else header + 1 :]
            self._rows = [r for r in self._rows if r.line >= rows[first].line or all(r.cells[:2])]
            self._rows = [r for r in self._rows if r.cells[self._key]]
        for doubt in doubts:
            warn(f"{path}: {doubt.partition('; if')[0]}; if that is wrong, save it as UTF-8")

    def weights(self) -> dict[str, float]:
        """Fractions, on the latest date. An asset on several lines has their sum.

        Lines of totals are skipped. Market values are divided by their sum, cash included.
        """
        with self._naming_the_file():
            self._rows = [row for row in self._rows if not self._is_other(row, _TOTAL, 2)]
            j, is_value = self._holdings_column()
            if not is_value:
                self._keep_latest_date(j)
                j, is_value = self._across_accounts(j)
            cash = {row.line for row in self._rows if self._is_other(row, _CASH, len(row.cells))}
            for row in [row for row in self._rows if is_missing(row.cells[j])][:1]:
                warn(f"{self._path}: line {row.line} has no weight, which is taken as 0")
            shorts, found, total = self._shorts(), dict[str, float](), 0.0
            if is_value:
                self._keep_latest_date(None)
            for line, asset, amount in self._numbers(j, are_amounts=is_value):
                amount = -abs(amount) if line in shorts else amount
                total += amount
                if line in cash:
                    continue
                if amount and asset not in self._known:
                    raise InputError(f"it holds {asset!r}, which the prices do not have")
                found[asset] = found.get(asset, 0.0) + amount
            if is_value and not total > 0:
                raise InputError(f"{self._headings[j]!r} sums to {total:g}: give weights instead")
        return {asset: amount / total for asset, amount in found.items()} if is_value else found

    def _is_other(self, row: Row, kind: re.Pattern[str], cells: int) -> bool:
        """Whether a line names no asset, and is of this kind by its key or its first cells."""
        key = row.cells[self._key]
        # A currency in another column does not make an unknown asset cash.
        others = [cell for cell in row.cells[:cells] if len(cell) > 3]
        return not self._is_asset(key) and any(kind.match(cell) for cell in (key, *others))

    def _holdings_column(self) -> tuple[int, bool]:
        """Its index, and whether it holds market values."""
        numeric, headings = self._columns(numeric=True), self._headings
        own = [j for j in numeric if not _RIVAL.search(headings[j])] or numeric
        values, present = self._value_columns(own)
        has_weights = any(_WEIGHT.search(headings[j]) for j in own if j not in values)
        is_value = bool(present) and not has_weights
        if is_value and len(numeric) == 1:  # a lone column called "value" may well hold weights
            is_value = sum(abs(x) for *_, x in self._numbers(own[0], True)) > _MOST_LEVERAGE
        columns = present if is_value else [j for j in own if j not in values] or own
        j = self._one_of(columns, _WEIGHT, "weights")
        if len(numeric) > 1:
            warn(f"{self._path}: of its numbers, {headings[j]!r} is taken as the weight")
        return j, is_value

    def _value_columns(self, columns: list[int]) -> tuple[list[int], list[int]]:
        """Those that hold amounts of money, and those of them that hold present values."""
        headings = self._headings
        values = [j for j in columns if _VALUE.search(headings[j]) and "%" not in headings[j]]
        return values, [j for j in values if not _NOT_PRESENT.search(headings[j])]

    def _across_accounts(self, j: int) -> tuple[int, bool]:
        """Weights that sum to several wholes are those of several accounts, and cannot be added."""
        shorts = self._shorts()
        total = sum(-abs(w) if line in shorts else w for line, _, w in self._numbers(j))
        if total <= _WHOLE[1]:
            return j, False
        finding = f"{self._path}: its weights sum to {total:.0%}"
        present = self._value_columns(self._columns(numeric=True))[1]
        if total >= 2 * _WHOLE[0] and len(present) == 1 and present != [j]:
            warn(f"{finding}, so the shares of {self._headings[present[0]]!r} are taken instead")
            return present[0], True
        warn(f"{finding}; if it lists several accounts, give their market values")
        return j, False

    def _keep_latest_date(self, weights: int | None) -> None:
        """Several dates are either lots, which add up, or the portfolio at several times."""
        for j, heading in enumerate(self._headings):
            dates = {row.line: row.cells[j] for row in self._rows}
            if j in (self._key, weights) or _LOT_DATE.search(heading) or len({*dates.values()}) < 2:
                continue
            if not all(map(is_date, dates.values())):
                continue
            sums = dict.fromkeys(dates.values(), 0.0)
            for line, _, weight in self._numbers(weights) if weights is not None else ():
                sums[dates[line]] += weight
            if _WHOLE[0] <= sum(sums.values()) <= _WHOLE[1]:
                continue
            # Only in year-month-day form is the latest date beyond doubt.
            is_ordered = all(re.fullmatch(r"\d{4}\D\d\d\D\d\d", date) for date in sums)
            if not is_ordered or min(sums.values()) < _WHOLE[0]:
                raise InputError(
                    f"column {heading or j + 1!r} has {len(sums)} dates: keep the lines of one, or "
                    "call it 'purchase date' if they are lots"
                )
            self._rows = [row for row in self._rows if row.cells[j] == max(sums)]
            warn(f"{self._path}: of its {len(sums)} dates, the latest is taken, {max(sums)}")

    def sectors(self) -> dict[str, str]:
        """Empty if the table has factors alone. Sectors may be codes."""
        with self._naming_the_file():
            named = [j for j, heading in enumerate(self._headings) if _SECTOR.search(heading)]
            coded = [] if any(self._headings) else self._columns(numeric=True)
            named = [j for j in named if not _FINER.search(self._headings[j])] or named[:1]
            if not (candidates := named or self._columns(numeric=False) or coded):
                return {}
            j, found = self._one_of(candidates, _SECTOR, "sectors"), dict[str, str]()
            spelled = dict[str, str]()
            for row in self._rows:
                asset, sector = self._asset(row.cells[self._key]), row.cells[j]
                sector = spelled.setdefault(sector.casefold(), sector)
                if asset in self._known and sector and found.setdefault(asset, sector) != sector:
                    raise InputError(f"line {row.line} gives {asset!r} a second sector")
        return found

    def factors(self) -> list[str]:
        return [self._headings[j] for j in self._columns(numeric=True) if self._headings[j]]

    def loadings(self, factor: str) -> dict[str, float]:
        with self._naming_the_file():
            found = {asset: x for _, asset, x in self._numbers(self._headings.index(factor))}
            for asset in sorted(self._known - found.keys())[:1]:
                raise InputError(f"it has no {factor!r} for {asset!r}")
        return {asset: found[asset] for asset in self._known}

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self._path}: {error}") from error.__cause__

    def _asset(self, cell: str) -> str:
        """As the prices spell it. Our own CSV puts an apostrophe before text like a formula."""
        spellings = (one for text in (cell, cell.removeprefix("'")) for one in _spellings(text))
        return next((one for one in spellings if one in self._known), cell)

    def _is_asset(self, cell: str) -> bool:
        return self._asset(cell) in self._known

    def _header(self, above: list[list[str]], first: list[str]) -> int | None:
        """The first line above the data that is as full as it, and has no number."""
        values = [j for j, cell in enumerate(first) if cell and j != self._key]
        values = values[1:] if len(values) > 1 and values[0] == 0 else values  # perhaps an index
        is_header = [
            all(cells[j] and (cells[j] == "0" or not is_number(cells[j])) for j in values)
            and not any(is_date(cell) for cell in cells)
            for cells in above
        ]
        return is_header.index(True) if any(is_header) else None

    def _columns(self, numeric: bool) -> list[int]:
        found = []
        for j in range(len(self._headings)):
            cells = [row.cells[j] for row in self._rows if not is_missing(row.cells[j])]
            is_numeric = 2 * sum(map(is_number, cells)) > len(cells)
            is_index = not self._headings[j] and j < self._key and all(map(str.isdecimal, cells))
            if cells and j != self._key and is_numeric == numeric and not is_index:
                found.append(j)
        return found

    def _shorts(self) -> set[int]:
        """The lines that a column of Long and Short marks as short."""
        for j in self._columns(numeric=False):
            sides = {row.line: row.cells[j].casefold() for row in self._rows}
            if set(sides.values()) <= {"", "long", "short", "l", "s"}:
                return {line for line, side in sides.items() if side in ("short", "s")}
        return set()

    def _one_of(self, columns: list[int], usual: re.Pattern[str], what: str) -> int:
        columns = [j for j in columns if usual.search(self._headings[j])] or columns
        exact = [j for j in columns if self._headings[j].casefold() in (what, what[:-1])]
        columns = exact or columns
        if not columns:
            raise InputError(f"it has no column of {what}")
        if len(columns) > 1:
            names = [self._headings[j] or j + 1 for j in columns]
            raise InputError(f"any of the columns {names} could hold the {what}: call one {what!r}")
        return columns[0]

    def _numbers(self, j: int, are_amounts: bool = False) -> list[tuple[int, str, float]]:
        """(line, asset, value). Only an amount can have a separator of thousands."""
        rows = [row for row in self._rows if not is_missing(row.cells[j])]
        decimal = "," if any("," in row.cells[j] for row in rows) else "."
        values, has_signs = parse_numbers(
            np.array([row.cells[j] for row in rows], object),
            None if are_amounts else decimal,
            self._separator,
            lambda i: f"line {rows[i].line}",
            [],
        )
        values = values / 100 if "%" in self._headings[j] and not has_signs else values
        assets = (self._asset(row.cells[self._key]) for row in rows)
        return list(zip((row.line for row in rows), assets, values.tolist(), strict=True))


def _spellings(text: str) -> tuple[str, ...]:
    return text, unicodedata.normalize("NFC", text), unicodedata.normalize("NFD", text)
