"""Where a stored result comes closest to its limits on voltage, loading and unbalance."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mpopf.case.table import Array
from mpopf.plots.timeline import period_keys, period_name
from mpopf.results.result import Result

# An interior-point method stops a little short of a limit that binds.
AT_VOLTAGE_LIMIT, AT_RATING = 1e-4, 1e-3


@dataclass(frozen=True)
class Extreme:
    kind: str  # as in the table of violations
    margin: float  # to the limit; negative beyond it
    binds: bool
    bus: str
    period: int
    scenario: str | None
    text: str


def with_limited_voltages(result: Result) -> pd.DataFrame:
    """The result's table of buses, with `v_pu` between phases where the limits are."""
    buses = result.buses
    return buses.assign(v_pu=buses.v_ll_pu.fillna(buses.v_pu)) if "v_ll_pu" in buses else buses


def _limit(result: Result, column: str, key: str) -> Array:
    """One of the voltage limits, for each row of the table of buses."""
    buses = result.buses
    limit = buses.bus.map(result.layout.set_index("bus")[column]).to_numpy(float, copy=True)
    for one in result.summary["study"]["voltage_overrides"]:
        if one[key] is not None:
            rows = buses.bus.str.lower() == one["bus"].lower()
            rows &= buses.phase == one["phase"] if one["phase"] else True
            rows &= buses.period.isin(one["periods"]) if one["periods"] else True
            limit[rows] = one[key]
    return limit


def tightest_voltages(result: Result) -> list[Extreme]:
    """The nodes nearest to the lower and to the upper limit, the nearer one first."""
    buses = with_limited_voltages(result)
    sources = buses.v_pu.where(buses.bus.isin(result.substation.bus.unique()))
    at_source = sources.groupby(period_keys(buses)).transform("max")
    rise = (buses.v_pu - at_source).fillna(np.inf).to_numpy()
    found = []
    for kind, sign, limit in (
        ("lower_voltage", 1, _limit(result, "v_min", "min_pu")),
        ("upper_voltage", -1, _limit(result, "v_max", "max_pu")),
    ):
        margin = np.nan_to_num(sign * (buses.v_pu.to_numpy() - limit), nan=np.inf)
        # A source is often set at or near the upper limit. That holds no schedule back, so a node
        # counts only if it lies beyond the source's voltage, or is held at a limit apart from it.
        counts = (-sign * rise > AT_VOLTAGE_LIMIT) | (margin < -AT_VOLTAGE_LIMIT)
        counts |= (margin < AT_VOLTAGE_LIMIT) & (abs(rise) > AT_VOLTAGE_LIMIT)
        place = int(np.where(counts, margin, np.inf).argmin() if counts.any() else margin.argmin())
        row, least = buses.iloc[place], margin[place] if counts.any() else np.inf
        phase = f" {row.phase}" if (buses.phase != "a").any() else ""
        when = row.period, row.get("scenario")
        text = (
            f"bus {row.bus}{phase}: {row.v_pu:.3f} p.u. (limit {limit[place]:g}), "
            f"{period_name(result, *when)}"
        )
        found.append(Extreme(kind, least, least < AT_VOLTAGE_LIMIT, row.bus, *when, text))
    return sorted(found, key=lambda one: one.margin)


def are_limited(result: Result, branches: pd.DataFrame) -> pd.Series:
    """False for these rows of the table of lines where the loading is of a nameplate alone."""
    rated = branches.loading.notna()
    if result.summary["study"].get("transformer_ratings") == "nameplate":
        return rated
    own = branches.loading != branches.get("nameplate_loading", np.nan)
    return rated & own.groupby(branches["name"]).transform("any")


def highest_loading(result: Result, branches: pd.DataFrame) -> Extreme | None:
    """Among these rows of the table of lines, if any has a rating."""
    if branches.loading.isna().all():
        return None
    row = branches.loc[branches.loading.idxmax()]
    limited = are_limited(result, branches[branches["name"] == row["name"]]).any()
    share = f"{row.loading:.0%}" + " of nameplate" * (not limited)
    margin, when = 1 - row.loading, (row.period, row.get("scenario"))
    text = f"{row['name']}: {share}, {period_name(result, *when)}"
    return Extreme("rating", margin, limited and margin < AT_RATING, row.to_bus, *when, text)


def highest_unbalance(result: Result) -> Extreme | None:
    """If the study limits it."""
    buses, limit = result.buses, result.summary["study"].get("unbalance_limit")
    if not limit or "unbalance" not in buses or buses.unbalance.isna().all():
        return None
    row = buses.loc[buses.unbalance.idxmax()]
    margin, when = limit - row.unbalance, (row.period, row.get("scenario"))
    text = f"bus {row.bus}: {row.unbalance:.2%} (limit {limit:.2%}), {period_name(result, *when)}"
    return Extreme("unbalance", margin, margin < AT_VOLTAGE_LIMIT, row.bus, *when, text)


def are_transformers(branches: pd.DataFrame) -> pd.Series:
    """By the element's class, with which a branch's name starts."""
    names = pd.Series(branches["name"].unique(), dtype=object)
    return branches["name"].isin(names[names.str.match(r"(?i)trafo|transformer|autotrans")])
