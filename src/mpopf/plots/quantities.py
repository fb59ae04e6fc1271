"""What figures show of a result, as one value for each period."""

import numpy as np
import pandas as pd

from mpopf.case.feeder import SHED
from mpopf.case.study import NAMED_PROFILES
from mpopf.case.table import Array
from mpopf.results.result import Result

ROUNDING = 1e-4  # as a share of a power: what a solver leaves where the answer is zero


def _periods(result: Result) -> range:
    return range(1, result.summary["periods"] + 1)


def total(result: Result, table: pd.DataFrame, column: str) -> Array:
    sums = table.groupby("period")[column].sum()
    return sums.reindex(_periods(result), fill_value=0.0).to_numpy(float)


def highest(result: Result, table: pd.DataFrame, column: str) -> Array:
    return table.groupby("period")[column].max().reindex(_periods(result)).to_numpy(float)


def soc_of(result: Result, rows: pd.DataFrame) -> Array:
    """At the periods' edges. Results of the first release do not hold the initial one."""
    first = total(result, rows, "soc_start_kwh")[0] if "soc_start_kwh" in rows else np.nan
    return np.r_[first, total(result, rows, "soc_kwh")]


def curtailed_kw(result: Result) -> Array:
    available = result.profiles.pv_kw.to_numpy()
    curtailed = available - total(result, result.pv, "p_kw")
    return np.where(curtailed > ROUNDING * available.max(), curtailed, 0.0)


def flexible_rows(result: Result) -> pd.DataFrame:
    """Without the load that is shed, which the same table lists as a device."""
    return result.flexible[result.flexible.kind != SHED]


def shed_kw(result: Result) -> Array:
    shed = total(result, result.shed, "p_kw")
    return np.where(shed > ROUNDING * result.profiles.load_kw.max(), shed, 0.0)


def energy_cost(result: Result) -> Array:
    """Per hour. Each source is billed for the sum of its phases, at its own prices.

    It is NaN where a source exports at a price that the result does not hold.
    """
    rows = result.substation
    if "price" not in rows:  # as the first release stored it
        rows = rows.assign(price=result.profiles.price.to_numpy()[rows.period - 1])
    if "export_price" not in rows:
        rows = rows.assign(export_price=_stated_export_price(result, rows.price))
    sources = rows.groupby(["period", "bus"]).agg(
        {"p_kw": "sum", "price": "first", "export_price": "first"}
    )
    exports = sources.p_kw < -ROUNDING * sources.p_kw.abs().max()
    cost = sources.p_kw * sources.price.mask(exports, sources.export_price)
    return cost.unstack().sum(axis=1, skipna=False).to_numpy()


def _stated_export_price(result: Result, price: pd.Series) -> pd.Series | float:
    """The first two releases stored no export price by period, but the summary may tell it."""
    summary, study = result.summary, result.summary["study"]
    if (stated := study["substation"]["export_price"]) is not None:
        return stated
    if "series" not in summary and study["profiles"] not in (None, *NAMED_PROFILES):
        return np.nan  # its table may have had one
    for column in summary.get("series", ()):
        if column["key"] == "export_price":
            return column["used_min"] if column["used_min"] == column["used_max"] else np.nan
    return price
