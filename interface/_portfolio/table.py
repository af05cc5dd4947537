"""A table of returns, with or without labels, checked once at the door."""

import sys
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import Any, Self

import numpy as np
from attrs import evolve, frozen

from quasiopt.framework.utils.arrays import Array, Mask, as_vector, spread
from quasiopt.framework.utils.errors import InputError, warn
from quasiopt.framework.utils.validators import as_bound

_PRICE_LIKE = 0.5  # a median return above this, with none negative, was more likely a price
Labelled = Any  # an array, or the pandas object that carries the input's labels


@frozen(eq=False)
class Table:
    """Periods × assets. The labels are pandas indexes, or None for a plain array.

    Attributes:
        first: The number of the first period, in the table that this is part of.
        holdings: The weights before the fit, if any were given.
        sold: Σ|holdings| in the assets that were left out of this part.
    """

    values: Array
    periods: Any = None
    assets: Any = None
    first: int = 0
    holdings: Array | None = None
    sold: float = 0.0

    @classmethod
    def of(cls, returns: Any, *, missing: bool = False) -> "Table":
        """Check users' returns. NaN is refused unless `missing`."""
        if isinstance(returns, Table):
            return returns
        if isinstance(returns, str | Path):
            raise InputError("returns must be a table of numbers; use read_returns for a file")
        labelled = hasattr(returns, "columns") and hasattr(returns, "iloc")
        table = cls(
            _numbers(returns, labelled), *((returns.index, returns.columns) if labelled else ())
        )
        values = table.values
        if values.ndim != 2 or not values.size:
            raise InputError(f"returns must be periods × assets, got shape {values.shape}")
        if (is_bad := np.isinf(values) if missing else ~np.isfinite(values)).any():
            period, asset = np.argwhere(is_bad)[0]
            kind = "NaN" if np.isnan(values[period, asset]) else "an infinite value"
            raise InputError(
                f"returns contain {kind} for asset {table.asset(asset)} "
                f"in period {table.period(period)}"
            )
        if labelled and not table.assets.is_unique:
            raise InputError(f"asset {table.assets[table.assets.duplicated()][0]} appears twice")
        least = np.fmin.reduce(values, axis=None)
        if least > 0 and np.nanmedian(values) > _PRICE_LIKE:
            warn("these returns look like prices: all are positive, and most above 50%")
        elif least < -1:
            warn(f"a return of {least:.4g} is a loss of over 100%: are these percentages?")
        return table

    def asset(self, index: int) -> str:
        return str(index if self.assets is None else self.assets[index])

    def period(self, index: int) -> str:
        return str(
            self.first + index if self.periods is None else self.periods[index]
        ).removesuffix(" 00:00:00")

    def part(self, periods: slice, assets: Mask | slice = slice(None)) -> Self:
        values = self.values[periods, assets]
        if self.assets is None:
            return type(self)(values, first=self.first + (periods.start or 0))
        return type(self)(values, self.periods[periods], self.assets[assets])

    def holding(self, holdings: Any, others: float = 0.0) -> Self:
        """With these weights held: one for each asset, or some by label. `others` must be sold."""
        if holdings is None:
            return self
        if hasattr(holdings, "columns") and len(holdings) != 1:
            raise InputError(f"holdings has {len(holdings)} rows: give a Series, for one date")
        holdings = holdings.iloc[0] if hasattr(holdings, "columns") else holdings
        if isinstance(holdings, Mapping) or (hasattr(holdings, "iloc") and self.assets is not None):
            lots, held = [*holdings.items()], dict[Any, float]()
            sizes = as_vector([weight for _, weight in lots], "holdings", len(lots))
            for (label, _), size in zip(lots, sizes.tolist(), strict=True):
                if size:  # several lots of one asset add up
                    held[label] = held.get(label, 0.0) + size
            weights = self.scattered(held, "holdings")
        else:
            weights = as_vector(holdings, "holdings", self.values.shape[1])
        return evolve(self, holdings=weights, sold=others)

    def benchmark(self, returns: Any) -> Array:
        """A benchmark's return in each period. A Series is matched by its labels."""
        if hasattr(returns, "columns"):
            if returns.shape[1] != 1:
                raise InputError(f"benchmark has {returns.shape[1]} columns: give one of them")
            returns = returns.iloc[:, 0]
        if hasattr(returns, "iloc") and self.periods is not None:
            if not returns.index.equals(self.periods):
                for label in returns.index[returns.index.duplicated()][:1]:
                    raise InputError(f"benchmark has the period {label} twice")
                returns = returns.reindex(self.periods)
            for t in np.flatnonzero(returns.isna())[:1]:
                raise InputError(f"benchmark has no return for period {self.period(t)}")
        values = as_vector(returns, "benchmark", len(self.values))
        if values.min() > 0 and np.median(values) > _PRICE_LIKE:
            raise InputError("benchmark looks like prices: give its simple returns")
        return values

    def bound(self, bound: Any, name: str, absent: float, default: float) -> Array:
        """One bound for each asset. None means `absent`, and a missing label means `default`."""
        matched = self.matched(bound, name, default)
        return spread(as_bound(matched, name, absent), name, self.values.shape[1])

    def matched(self, values: Any, name: str, default: float | None = None) -> Any:
        """A mapping or Series is put in the assets' order. With no default it must have all."""
        if not isinstance(values, Mapping) and not (
            hasattr(values, "iloc") and self.assets is not None
        ):
            return values
        if hasattr(values, "iloc") and not values.index.is_unique:
            for label, repeats in values.groupby(level=0).nunique(dropna=False).items():
                if repeats > 1:
                    raise InputError(f"{name} has different entries for asset {label}")
            values = values[~values.index.duplicated()]
        labels = range(self.values.shape[1]) if self.assets is None else self.assets
        if missing := [label for label in labels if label not in values]:
            if default is None:
                raise InputError(f"{name} has no entry for asset {missing[0]}")
            # In a mapping of only some assets, a misspelt label would lose its bound in silence.
            for label in sorted(dict(values).keys() - set(labels), key=str):
                raise InputError(
                    f"{name} has no entry for asset {missing[0]}, but one for {label!r}, which "
                    "the returns do not have"
                )
        return [values.get(label, default) for label in labels]

    def scattered(self, values: Mapping[Any, Any], name: str) -> Array:
        """A number for each asset, from those of some, by label or by position."""
        size = self.values.shape[1]
        places = {} if self.assets is None else {label: j for j, label in enumerate(self.assets)}
        if not any(isinstance(label, Integral) for label in places):
            places |= {j: j for j in range(size)}
        for label in values.keys() - places.keys():
            raise InputError(f"{name} names the asset {label!r}, which the returns do not have")
        full = np.zeros(size)
        full[[places[label] for label in values]] = as_vector(
            list(values.values()), name, len(values)
        )
        return full

    def by_asset(self, values: Array) -> Labelled:
        return values if self.assets is None else sys.modules["pandas"].Series(values, self.assets)

    def by_period(self, values: Any) -> Labelled:
        if self.periods is None:
            return values
        pandas = sys.modules["pandas"]
        if values.ndim == 1:
            return pandas.Series(values, self.periods)
        return pandas.DataFrame(values, self.periods, self.assets)


def _numbers(returns: Any, labelled: bool) -> Array:
    try:
        if not labelled:
            if np.iscomplexobj(returns):
                raise TypeError("they are complex")
            return np.array(returns, np.float64, order="C")
        values = returns.to_numpy()
        if values.dtype.kind in "fiu":
            return np.array(values, np.float64, order="C")
        for name, column in returns.items():
            if column.dtype.kind in "Mmc" or (
                column.dtype.kind == "O" and column.map(type).eq(str).any()
            ):
                raise TypeError(
                    f"the column {name} is not numeric; if it holds dates, make it the index"
                )
        return np.array(returns.astype("Float64").to_numpy(np.float64, na_value=np.nan), order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"returns must hold real numbers: {error}") from None
