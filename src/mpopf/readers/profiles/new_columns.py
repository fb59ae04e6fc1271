"""A case with some of its profile columns replaced, quickly enough to do before each solve."""

from dataclasses import replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from mpopf.case.case import Case, Flexibility
from mpopf.case.errors import InputError, nearest
from mpopf.case.profiles import Factors, Profiles
from mpopf.case.table import Array
from mpopf.readers.notes import listed
from mpopf.readers.profiles.column_keys import (
    DEVICE,
    KEYS,
    LIMITS,
    SOURCE_KEYS,
    Names,
    is_power,
    kind_of,
)
from mpopf.readers.profiles.curves import FACTORS, followed_columns, limit_columns, unshaped_plants
from mpopf.readers.profiles.plain_columns import headers_of, numbers_of, refuse
from mpopf.readers.profiles.source_columns import source_fields
from mpopf.readers.shedding import with_shed_limits

_MOST_PLANS = 16  # that are kept for one case
_plans: WeakKeyDictionary[Case, dict[tuple[Any, ...], "_Plan"]] = WeakKeyDictionary()


def with_columns(case: Case, columns: Any) -> Case:
    """The case as it would be if its tables had these columns, with the same `feeder` object.

    `columns` is a DataFrame or a mapping of arrays, with a row for each period. Its names are a
    table's keys, and its values are per kWh, factors, kg/kWh or kW. Rows go by their position, so
    an index and a column `time` are passed over.
    """
    headers, plans = headers_of(columns), _plans.setdefault(case, {})
    if (plan := plans.get(headers)) is None:
        if len(plans) >= _MOST_PLANS:
            plans.clear()
        plan = plans[headers] = _Plan(case, headers)
    profiles = plan.profiles(
        case.profiles, numbers_of(columns, plan.headers, case.profiles.periods)
    )
    flexibility = case.flexibility and _serving(case.flexibility, plan.stores, profiles.load_p)
    return with_shed_limits(replace(case, profiles=profiles, flexibility=flexibility))


def with_profiles(case: Case, profiles: Profiles) -> Case:
    """With other values for the same periods, which its flexible loads and shedding follow."""
    flexibility = case.flexibility and _serving(case.flexibility, _stores(case), profiles.load_p)
    return with_shed_limits(replace(case, profiles=profiles, flexibility=flexibility))


class _Rewiring(NamedTuple):
    """The new curves are the old ones that are `kept`, and then the new `columns`."""

    kept: Array
    columns: Array
    curve_of: Array


class _Plan:
    """All that depends on the columns' names alone. It must not refer to its case, or the case
    would never leave `_plans`."""

    def __init__(self, case: Case, headers: tuple[Any, ...]) -> None:
        feeder, old = case.feeder, case.profiles
        self._feeder = feeder
        self.headers = [header for header in headers if header != "time"]
        self._places = places = _places(self.headers, Names(feeder))
        keys = {*places, *old.replaced, *(one.key for one in old.series)}
        sized = {f"load:{name}" for name in old.sizes.get("load_p", ())}
        self._unsigned = [place for key, place in places.items() if kind_of(key) in ("pv", *LIMITS)]
        self._rewirings: dict[str, _Rewiring] = {}
        for name in FACTORS if any(map(is_power, places)) else ():
            new = self._rows(followed_columns(feeder, name, keys, sized))
            if (new >= 0).any():
                self._rewirings[name] = _rewiring(getattr(old, name), new)
            if name == "pv":
                _check_generators(case, new >= 0)
        self._limits = {
            f"{kind}_kw": self._rows(limit_columns(feeder, kind, keys))
            for kind in LIMITS
            if kind in map(kind_of, places)
        }
        self._whole = {k: places[k] for k in ("price", "export_price", "carbon") if k in places}
        self._prices = {key[6:]: row for key, row in places.items() if key.startswith("price:")}
        self._averages_prices = "price" not in keys and all(
            f"price:{name}" in keys for name in feeder.sources.name
        )
        self.stores = _stores(case) if "load_p" in self._rewirings else []
        self._remarks = _remarks(case, set(places), self._rewirings.get("pv"))

    def _rows(self, keys: list[str | None]) -> Array:
        """The place of each key among the new columns, or -1."""
        return np.array([self._places.get(key or "", -1) for key in keys], int)

    def profiles(self, old: Profiles, values: Array) -> Profiles:
        if self._unsigned and (unsigned := values[self._unsigned]).min() < 0:
            headers = [self.headers[place] for place in self._unsigned]
            refuse(headers, unsigned, unsigned < 0, "is negative")
        new: dict[str, Any] = {key: values[place] for key, place in self._whole.items()}
        for name, (kept, columns, curve_of) in self._rewirings.items():
            curves = np.concatenate([getattr(old, name).curves[kept], values[columns]])
            new[name] = Factors(curves, curve_of)
        for name, rows in self._limits.items():
            limits = np.nan if getattr(old, name) is None else getattr(old, name)
            new[name] = np.where(rows[:, None] >= 0, values[rows], limits)
        stated = {key: values[place] for key, place in self._places.items() if key in SOURCE_KEYS}
        for name, own in source_fields(stated, self._feeder).items():
            before = getattr(old, name)
            new[name] = own if before is None else np.where(np.isnan(own), before, own)
        if self._prices:
            own = {name: values[place] for name, place in self._prices.items()}
            new["source_prices"] = {**old.source_prices, **own}
            if self._averages_prices:
                new["price"] = np.mean([*new["source_prices"].values()], axis=0)
        return replace(old, **new, **self._remarks)


def _serving(old: Flexibility, stores: list[tuple[Array, ...]], factors: Factors) -> Flexibility:
    """A flexible load's store serves the new demand, at the power factor that it has."""
    if not stores:
        return old
    demand, uncontrolled = old.withdrawal_kw.copy(), old.uncontrolled_kva.copy()
    for row, parts, p_kw, var_per_kw in stores:
        demand[row] = p_kw @ factors.take(parts).dense()
        uncontrolled[row] -= (demand[row] - old.withdrawal_kw[row]) * (1 + 1j * var_per_kw)
    return old._replace(withdrawal_kw=demand, uncontrolled_kva=uncontrolled)


def _places(headers: list[Any], names: Names) -> dict[str, int]:
    """The place of each column, by its key."""
    places: dict[str, int] = {}
    for place, header in enumerate(headers):
        if found := isinstance(header, str) and DEVICE.fullmatch(header):
            try:
                key = names.key(found[1].lower(), found[2])
            except InputError as error:
                raise InputError(f"profiles, column '{header}': {error}") from None
        elif (key := header) not in KEYS:
            load = names.find("load", str(header))
            hint = f"; write 'load:{load}'" if load else nearest(str(header), KEYS[1:])
            raise InputError(f"profiles: unknown column '{header}'{hint}")
        if places.setdefault(key, place) != place:
            raise InputError(f"profiles: the column '{key}' appears twice")
    return places


def _rewiring(old: Factors, new: Array) -> _Rewiring:
    count = len(old.curves)
    wanted = np.r_[0, np.where(new >= 0, count + new, old.curve_of)]  # the first curve is flat
    used, curve_of = np.unique(wanted, return_inverse=True)
    return _Rewiring(used[used < count], used[used >= count] - count, curve_of[1:])


def _check_generators(case: Case, follows: Array) -> None:
    """With a profile, a generator that costs nothing is a PV plant: another kind of device."""
    pv = case.feeder.pv
    if len(names := pv.name[follows & (pv.replaced_kw != 0) & (pv.cost == 0)]):
        raise InputError(
            f"profiles: {listed(names)} had no profile when the study was prepared, and so became "
            "a generator; prepare the study with a table that has a column `pv`"
        )


def _stores(case: Case) -> list[tuple[Any, ...]]:
    """For each flexible load: its row of `Flexibility`, its rows of the loads, their kW and its
    var per kW."""
    loads, devices = case.feeder.loads, case.feeder.batteries
    devices, stores = devices.take(~devices.are_batteries), []
    for row in np.flatnonzero(devices.kind == "flexible_load"):
        name = devices.name[row]  # which ends in #2 if another device had it already
        parts = np.flatnonzero(loads.name == (name if name in loads.name else name.rsplit("#")[0]))
        stores.append((row, parts, loads.replaced_kw[parts], devices.var_per_kw[row]))
    return stores


def _remarks(case: Case, keys: set[str], pv: _Rewiring | None) -> dict[str, Any]:
    """The profiles' account of their origin, without what it says of the replaced columns."""
    old = case.profiles
    stale = [f"olumn '{one.column}'" for one in old.series if one.key in keys]
    if pv and not unshaped_plants(case.feeder.pv, pv.curve_of).any():
        stale.append("PV plants without a profile")
    stale += ["Load and PV follow the daily"] * (keys >= {"load", "pv"})
    stale += ["No table has a price"] * ("price" in keys)
    notes = [note for note in old.notes if not any(words in note for words in stale)]
    if "export_price" in keys and case.study.substation.export_price is not None:
        notes.append("The column `export_price` is not used, as substation.export_price is set.")
    return {
        "replaced": tuple(sorted({*old.replaced, *keys})),
        "series": tuple(one for one in old.series if one.key not in keys),
        "notes": tuple(dict.fromkeys(notes)),
        "warning": " ".join(note for note in notes if note in old.warning),
    }
