"""What a table's dates say: their order, the length of a period, and whether a rate suits it."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from quasiopt._portfolio.table import Table
from quasiopt.framework.utils.errors import InputError, warn

_REGULAR = 0.75  # the share of steps that must have one length, for periods to be given a name
_HIGH_RATE = 0.25  # per year; a risk-free rate is seldom higher
# Without dates, a rate is suspect above this, and above this share of a typical volatility.
_LARGE_RATE, _RATE_SHARE = 0.005, 0.2
_HIGH_COST = 0.02  # of each trade: 200 basis points


class Period(NamedTuple):
    name: str
    per_year: int


_PERIODS = {  # by their least and greatest length in days
    (1, 4): Period("trading day", 252),
    (5, 9): Period("week", 52),
    (13, 16): Period("fortnight", 26),
    (26, 35): Period("month", 12),
    (85, 97): Period("quarter", 4),
    (360, 371): Period("year", 1),
}


def period_of(index: Any) -> Period | None:
    """None unless the index holds dates at regular steps of a day or more."""
    dates = index.to_timestamp() if hasattr(index, "to_timestamp") else index
    if not hasattr(dates, "day_of_week") or len(dates) < 2:
        return None
    days = np.round(np.asarray((dates[1:] - dates[:-1]).total_seconds()) / 86_400)
    for (least, most), period in _PERIODS.items():
        if ((least <= days) & (days <= most)).mean() >= _REGULAR:
            if least > 1:
                return period
            if np.median(days) == 1:
                return Period("day", 365) if len(set(dates.day_of_week)) == 7 else period
    return None


def check_order(index: Any) -> None:
    """Dates must rise, also if they are text. If day and month could swap, either way will do."""
    if index is None:
        return
    is_dated = index.inferred_type.startswith(("date", "period"))
    readings = [index] if is_dated else _readings([str(label) for label in index])
    if readings and not any(dates.is_monotonic_increasing for dates in readings):
        raise InputError("returns must be in order of date, oldest first")


def _readings(labels: list[str]) -> list[Any]:
    from quasiopt._io.tables.dates import is_compact, is_date, parse_dates

    found = []
    if all(is_date(label) or is_compact(label, named=True) for label in labels):
        for dayfirst in (True, False):
            with suppress(InputError):
                found.append(parse_dates(np.array(labels, object), dayfirst, str, []))
    return found


def warn_of_rate(name: str, rate: float, table: Table, leeway: float = 1.0) -> None:
    """If a rate for one period looks like that of a year, or like a percentage."""
    if abs(rate) < _HIGH_RATE / 365:
        return
    if period := period_of(table.periods):
        is_suspect = abs(rate) * period.per_year > leeway * _HIGH_RATE
        advice = f"it is for one {period.name}, as a fraction: "
        advice += f"{rate:g} a year is about {rate / period.per_year:.2g}"
    else:
        moves = np.abs(table.values[np.isfinite(table.values)])
        is_suspect = abs(rate) > leeway * max(_LARGE_RATE, _RATE_SHARE * float(moves.mean()))
        advice = "it is for one period, as a fraction"
    if is_suspect:
        warn(f"{name} of {rate:g} looks like an annual figure or a percentage; {advice}")


def warn_of_cost(cost: float) -> None:
    if cost > _HIGH_COST:
        warn(
            f"a cost of {cost:g} takes {cost:.0%} of each trade; for {cost:g}%, give {cost / 100:g}"
        )
