"""Runs the stages on each file, and joins the results."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from quasiopt._files.source import PathLike, read_bytes
from quasiopt._files.tables.cells import read_rows
from quasiopt._files.tables.columns import by_asset
from quasiopt._files.tables.layout import find_sheet
from quasiopt._files.tables.options import Options
from quasiopt._files.tables.series import (
    interpreted,
    jumps,
    resampled,
    simple_returns,
    without_gaps,
)
from quasiopt.framework.errors import InputError


def read_files(
    paths: Sequence[PathLike], options: Options
) -> tuple[pd.DataFrame, list[str], list[str]]:
    """The returns, what was inferred, and what deserves a warning."""
    frames, notes, warnings = dict[str, list[pd.DataFrame]](), list[str](), list[str]()
    for path in paths:
        inferred, doubts = list[str](), list[str]()
        try:
            kind, frame = _read_file(Path(path), options, inferred, doubts)
            frame = resampled(kind, frame, options.resample)
            if len(paths) > 1 and not isinstance(frame.index, pd.DatetimeIndex):
                raise InputError("it has no dates, so it cannot be joined with other files")
        except InputError as error:
            raise InputError(f"{path}: {error}") from error.__cause__
        frames.setdefault(kind, []).append(frame)
        notes.append(f"{path}: {'; '.join(inferred)}")
        warnings += [f"{path}: {doubt}" for doubt in doubts]
    assets = pd.Index([name for group in frames.values() for frame in group for name in frame])
    if assets.has_duplicates:
        raise InputError(f"the asset {assets[assets.duplicated()][0]!r} appears twice")
    returns = _joined(
        [simple_returns(kind, _joined(group), options, warnings) for kind, group in frames.items()]
    )
    returns = without_gaps(returns, options.missing)
    if not returns.notna().any(axis=None):
        raise InputError(f"{paths[0]}: too few rows are left for a single return")
    if empty := returns.columns[returns.isna().all()].tolist():
        notes.append(f"assets with no returns at all: {len(empty)}, starting with {empty[0]!r}")
    dated = isinstance(returns.index, pd.DatetimeIndex)
    warnings += jumps(returns)
    return returns.rename_axis("date") if dated else returns.reset_index(drop=True), notes, warnings


def _read_file(
    path: Path, options: Options, notes: list[str], warnings: list[str]
) -> tuple[str, pd.DataFrame]:
    rows, separator = read_rows(read_bytes(path), options.encoding, options.sheet, notes)
    sheet, name = (
        find_sheet(rows, options.table, notes, warnings),
        Path(path.name.removesuffix(".gz")).stem,
    )
    del rows
    columns = by_asset(sheet, name, separator, options, notes)
    hints = f"{name} {sheet.title} {columns.heading or ' '.join(sheet.headings[:3])}".lower()
    return interpreted(columns, hints, options, notes, warnings)


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    return frames[0] if len(frames) == 1 else pd.concat(frames, axis=1, sort=True)
