"""What the columns of one asset's quotes say about each other."""

from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd

from quasiopt.framework.utils.arrays import Array

_FEWEST_BARS, _ENOUGH_BARS = 4, 10  # rows, to tell bars without headings, and against them
_MOST_FIELDS, _USUAL_FIELDS = 14, 8  # columns, in bars that are plain to see, and in others
_NARROW, _WIDE = 1.2, 1.6  # the median high over low: against headings, and without
_TALL = 4.0  # a bar's usual height, in moves of its high from one period to the next
_CLEAR = 0.6  # the step from a close to the next open, beside that from an open to the next close
_ROUNDED = 3e-3  # the relative error of a number that is derived from rounded ones
_EXACT = 1e-6  # the same, for a previous close that is quoted
_EARLIEST_STAMP = 9e8  # seconds since 1970; no price is as high and rises in every period
_UNEVEN_VOLUME = 0.05  # a volume varies by more than this share of its largest
_REVERSE_SPLIT = 1.4  # no smaller rise of the previous close comes from a corporate action


class Bars(NamedTuple):
    """Columns are an open, a high, a low and a close. `close` is None if two could be it."""

    close: int | None


def find_bars(values: Array, has_headings: bool) -> Bars | None:
    """Four neighbouring columns, of which one is always the highest and one the lowest."""
    values, columns = values[~np.isnan(values).any(axis=1)], values.shape[1]
    if columns > _MOST_FIELDS or len(values) < 2:
        return None
    has_enough = len(values) >= (_ENOUGH_BARS if has_headings else _FEWEST_BARS)
    for first in range(columns - 3):
        four = values[:, first : first + 4]
        top, bottom = four.max(axis=1), four.min(axis=1)
        is_high, is_low = ((four == edge[:, None]).all(axis=0) for edge in (top, bottom))
        if bottom.min() <= 0 or not is_high.any() or not is_low.any():
            continue
        do_swap = len(np.unique(four.argsort(axis=1), axis=0)) > 1
        is_narrow = np.median(top / bottom) <= (_NARROW if has_headings else _WIDE)
        others = np.delete(values, range(first, first + 4), axis=1)
        is_certain = not has_headings and _are_fields_of_bars(others, bottom, top)
        if not (is_certain or (has_enough and do_swap and is_narrow)):
            continue
        if (ends := np.flatnonzero(~is_high & ~is_low)).size == 2:
            first_end, second_end = np.log(four[:, ends]).T
            # A period opens near where the last one closed.
            steps = [
                np.median(np.abs(opens[1:] - closes[:-1]))
                for closes, opens in ((first_end, second_end), (second_end, first_end))
            ]
            if min(steps) < _CLEAR * max(steps):
                return Bars(first + int(ends[np.argmin(steps)]))
        # Four assets may keep their order too, but a bar is only as tall as the moves between bars.
        moves = np.abs(np.diff(np.log(top)))
        move = np.median(moves) or np.mean(moves)  # with a coarse tick most moves are 0
        is_tight = np.median(np.log(top / bottom)) <= _TALL * move
        is_likely = columns <= _USUAL_FIELDS or (is_tight and not has_headings)
        if is_certain or (is_likely and len(values) >= _ENOUGH_BARS):
            return Bars(None)
    return None


def _are_fields_of_bars(others: Array, low: Array, high: Array) -> bool:
    """Whether one column is a time stamp, or is another's volume times a price within the bar."""
    if ((others >= _EARLIEST_STAMP).all(axis=0) & (np.diff(others, axis=0) > 0).all(axis=0)).any():
        return True
    return any(
        volume.any()
        and np.ptp(volume) > _UNEVEN_VOLUME * volume.max()
        and (low * volume * (1 - _ROUNDED) <= turnover).all()
        and (turnover <= high * volume * (1 + _ROUNDED)).all()
        and not low.min() <= 1 <= high.max()  # at a price of 1, any two like columns would do
        for volume, turnover in permutations(others.T, 2)
    )


def action_factors(closes: pd.DataFrame, other: pd.DataFrame, kind: str) -> pd.DataFrame | None:
    """The last close over the exchange's previous close: 1, except at splits and dividends.

    `other` is that previous close, or a change in money, as a fraction or in percent. None if no
    such reading agrees with the closes on half of the dates.
    """
    closes = closes.where(closes > 0)
    last, is_quoted = closes.ffill().shift(), kind == "previous"
    changes = [closes - other, closes / (1 + other), closes / (1 + other / 100)]
    readings = [last / one.where(one > 0) for one in ([other] if is_quoted else changes)]
    factors = min(readings, key=lambda one: np.nan_to_num(_misfit(one).median(), nan=np.inf))
    tolerance, misfit = _EXACT if is_quoted else _ROUNDED, _misfit(factors)
    if misfit.empty or (misfit <= tolerance).mean() < 0.5:
        return None
    return factors.where((factors - 1).abs() > tolerance, 1.0)


def are_actions(factors: pd.DataFrame) -> bool:
    """Dividends and splits lower the previous close. Rows that are missing move it both ways."""
    return not ((factors < 1) & (factors > 1 / _REVERSE_SPLIT)).any(axis=None)


def _misfit(factors: pd.DataFrame) -> "pd.Series[float]":
    return pd.Series(np.abs(factors.to_numpy().ravel() - 1)).dropna()
