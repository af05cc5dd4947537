"""A text file or a spreadsheet, as rows of trimmed text."""

import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise
from typing import Any, NamedTuple

from quasiopt._extras import needs_extra
from quasiopt._files.source import MOST_BYTES, decoded, too_large
from quasiopt._files.tables.dates import is_date
from quasiopt._files.tables.numbers import is_number
from quasiopt.framework.errors import InputError

MOST_CELLS = 30_000_000
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_BLANK = " \t\n\u00a0\u3000\u200b\ufeff"


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_rows(
    content: bytes, encoding: str | None, sheet: str | None, notes: list[str]
) -> tuple[list[Row], str]:
    """The rows that are not empty, and the separator; "" for a spreadsheet."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or encrypted Excel file; save it as xlsx or CSV")
    if content.startswith(b"PK\x03\x04"):
        return _unmerged(_kept(_sheet_rows(content, sheet, notes))), ""
    text, encoding = decoded(content, encoding)
    if declared := re.match(r'"?sep=(.)"?[,;]*\n', text, re.IGNORECASE):
        text = text[declared.end() - 1 :]
    separator = declared[1] if declared else _separator(text)
    if text.count(separator) + text.count("\n") > MOST_CELLS * (4 if separator == " " else 1):
        raise _too_many_cells()
    notes.append(f"{encoding} text, separated by {_SEPARATORS.get(separator, separator)}")
    reader = _reader(io.StringIO(text), separator)
    try:
        return _kept((reader.line_num, cells) for cells in reader), separator
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}; is a quote left open?") from None


def _too_many_cells() -> InputError:
    return InputError(f"the table is larger than the limit of {MOST_CELLS:,} cells")


def _reader(lines: Iterable[str], separator: str) -> Any:
    lines = (line.strip() for line in lines) if separator == " " else lines
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _kept(rows: Iterable[tuple[int, list[str]]]) -> list[Row]:
    kept, width = list[Row](), 0
    for line, raw in rows:
        cells, width = [cell.strip(_BLANK) for cell in raw], max(width, len(raw))
        if any(cells):
            kept.append(Row(line, cells))
        if width * len(kept) > MOST_CELLS:
            raise _too_many_cells()
    return kept


def _unmerged(rows: list[Row]) -> list[Row]:
    """Rows of one width. A first cell that is merged over several rows is repeated in each."""
    width = max((len(row.cells) for row in rows), default=0)
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))
    for above, row in pairwise(rows if width > 2 else ()):
        labels = above.cells[0], above.cells[1], row.cells[1]
        indexed = all(label and not is_number(label) for label in labels) and any(
            map(is_date, labels)
        )
        if indexed and not row.cells[0]:
            row.cells[0] = above.cells[0]
    return rows


def _separator(text: str) -> str:
    """The first that splits most lines: commas also occur inside numbers, so they come late."""
    lines = list(
        islice(
            (line[:20_000] for line in io.StringIO(text[: 2**22]) if re.search(r"\d", line)), 200
        )
    )
    for separator in _SEPARATORS:
        split = Counter(len(next(_reader([line], separator), [])) > 1 for line in lines)
        if split[True] > split[False] and (
            separator != " " or re.search(r"[\d.]{4} +-?\d", lines[-1])
        ):
            return separator
    return ","


def _sheet_rows(
    content: bytes, name: str | None, notes: list[str]
) -> Iterator[tuple[int, list[str]]]:
    with needs_extra("app"):
        import openpyxl

    try:
        if (
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
            > MOST_BYTES
        ):
            raise too_large("the decompressed file")
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        if name is not None and name not in book.sheetnames:
            raise InputError(f"there is no sheet {name!r}; the sheets are {book.sheetnames}")
        counts = [
            sum(isinstance(v, int | float) for row in islice(s.values, 50) for v in row[:4])
            for s in book.worksheets
        ]
        first = next(
            i for i, count in enumerate(counts) if 2 * count > max(counts) or not any(counts)
        )
        sheet = book.worksheets[first] if name is None else book[name]
        others = " (choose another with sheet=)" * (len(book.worksheets) > 1)
        notes.append(f"xlsx, sheet {sheet.title!r}{others}")
        sheet.reset_dimensions()  # the declared size is often wrong
        for line, row in enumerate(sheet.rows, 1):
            if line > 2**20:
                raise _too_many_cells()
            yield line, list(map(_shown, row))
    except InputError:
        raise
    except Exception as error:  # damage surfaces as any of a dozen zip and XML errors
        raise InputError(f"this is no readable xlsx file ({error})") from None


def _shown(cell: Any) -> str:
    if type(cell.value) in (int, float) and re.search(
        r'%(?![^"]*"[^"]*$)', cell.number_format.replace("\\%", "")
    ):
        return f"{100 * cell.value!r}%"
    return "" if cell.value is None else str(cell.value)
