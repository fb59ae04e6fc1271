"""The scenarios' profiles, one after the other."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.feeder import Feeder
from mpopf.case.keys.uncertainty import Scenario
from mpopf.case.profiles import OPTIONAL, Factors, Profiles
from mpopf.case.scenarios import Scenarios
from mpopf.case.sizes import check_size
from mpopf.case.study import Study
from mpopf.readers.profiles.curves import FACTORS, followed_columns

Reader = Callable[[Study, str], Profiles]  # with the rows of the scenario of that name
FORESIGHT = (
    "With horizon.shared_hours 0, each scenario is known in advance and has a schedule of its own."
)


def scenario_profiles(study: Study, feeder: Feeder, read: Reader) -> Profiles:
    names = tuple(one.name or str(number) for number, one in enumerate(study.scenarios, 1))
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"scenarios: the name '{twice[0]}' is used twice")
    each: list[Profiles] = []
    for name, scenario in zip(names, study.scenarios, strict=True):
        try:
            each.append(_read(study, scenario, name, feeder, read))
        except InputError as error:
            raise InputError(f"scenario '{name}': {error}") from None
        _check_length(each[-1], f"scenario '{name}'", each[0], f"scenario '{names[0]}'")
        try:
            check_size(len(feeder.buses), len(names) * each[0].periods)
        except InputError as error:
            raise InputError(f"scenarios: all {len(names):,} are solved as one: {error}") from None
    hours, first = study.horizon.shared_hours, each[0]
    shared = hours / first.step_hours
    if abs(shared - round(shared)) > 1e-6 or round(shared) > first.periods:
        raise InputError(
            f"horizon.shared_hours must be a whole number of the {first.periods} periods of "
            f"{first.step_hours:g} h, not {hours:g} h"
        )
    weights = np.array([one.weight for one in study.scenarios])
    weights /= weights.max()  # so that their sum cannot overflow
    tree = Scenarios(names, weights / weights.sum(), first.periods, round(shared))
    for column in (one for one in OPTIONAL if not one.endswith("limit_kw")):
        lacking = [n for n, one in zip(names, each, strict=True) if getattr(one, column) is None]
        if 0 < len(lacking) < len(each):
            raise InputError(f"scenario '{lacking[0]}' has no column {column}, and another has")
    joined = in_sequence(each, feeder)
    notes = (*joined.notes, *[FORESIGHT] * (not shared and len(names) > 1))
    return replace(joined, scenarios=tree, notes=notes)


def _check_length(own: Profiles, name: str, other: Profiles, other_name: str) -> None:
    if own.periods != other.periods or not np.isclose(own.step_hours, other.step_hours):
        raise InputError(
            f"{name} has {own.periods} periods of {own.step_hours:g} h, and {other_name} has "
            f"{other.periods} of {other.step_hours:g} h; they must be equally long"
        )


def _read(study: Study, scenario: Scenario, name: str, feeder: Feeder, read: Reader) -> Profiles:
    own = study.in_scenario(scenario)
    if not (own.tables and scenario.profiles and study.profiles):
        return read(own, name)
    found, common = read(own, name), study.in_scenario(scenario, False)
    if not common.tables:  # named profiles have no length of their own
        length = {"periods": found.periods, "hours": found.periods * found.step_hours}
        common = common.model_copy(update={"horizon": common.horizon.model_copy(update=length)})
    return overlaid(read(common, name), found, feeder)


def overlaid(common: Profiles, own: Profiles, feeder: Feeder) -> Profiles:
    """`common`, with the columns that the tables of `own` have."""
    _check_length(own, "its own table", common, "the study's")
    keys = {one.key for one in own.series}
    new: dict[str, Any] = {
        name: values
        for name in OPTIONAL
        if (values := getattr(own, name)) is not None and name != "source_voltage"
    }
    if any(key.partition(":")[0] == "price" for key in keys):
        new |= {"price": own.price, "source_prices": {**common.source_prices, **own.source_prices}}
    sized = {f"load:{name}" for name in own.sizes.get("load_p", ())}
    for name in FACTORS:
        given = np.array([bool(key) for key in followed_columns(feeder, name, keys, sized)], bool)
        old, factors = getattr(common, name), getattr(own, name)
        curve_of = np.where(given, len(old.curves) + factors.curve_of, old.curve_of)
        new[name] = Factors(np.vstack([old.curves, factors.curves]), curve_of)
    sizes = {name: {**common.sizes.get(name, {}), **own.sizes.get(name, {})} for name in FACTORS}
    series = (*(one for one in common.series if one.key not in keys), *own.series)
    notes = tuple(note for note in common.notes if note in own.notes)
    warning = common.warning if common.warning == own.warning else ""
    return replace(common, sizes=sizes, series=series, notes=notes, warning=warning, **new)


def resized(profiles: Profiles, like: Profiles, feeder: Feeder) -> Profiles:
    """The same powers, as factors on the sizes of `like`."""
    new: dict[str, Any] = {}
    for name, sizes in like.sizes.items():
        elements = (feeder.pv if name == "pv" else feeder.loads).name
        own = profiles.sizes.get(name, {})
        scales = [own[one] / sizes[one] if one in own and one in sizes else 1 for one in elements]
        new[name] = _joined_factors([getattr(profiles, name)], np.array([scales], float))
    return replace(profiles, sizes=like.sizes, **new)


def in_sequence(each: list[Profiles], feeder: Feeder) -> Profiles:
    new: dict[str, Any] = {"price": np.concatenate([one.price for one in each])}
    new["sizes"] = sizes = {name: dict[str, float]() for name in FACTORS}
    for name in FACTORS:
        for one in each:
            for element, size in one.sizes.get(name, {}).items():
                sizes[name][element] = max(sizes[name].get(element, 0.0), size, key=abs)
        elements = (feeder.pv if name == "pv" else feeder.loads).name
        scales = np.ones((len(each), len(elements)))
        for element, size in sizes[name].items():
            own = [one.sizes.get(name, {}).get(element, 0.0) / (size or 1) for one in each]
            scales[:, elements == element] = np.array(own)[:, None]
        new[name] = _joined_factors([getattr(one, name) for one in each], scales)
    for name in OPTIONAL:
        stated = [getattr(one, name) for one in each]
        if given := [one for one in stated if one is not None]:
            rows = given[0].shape[:-1]
            new[name] = np.hstack(
                [
                    _unstated(name, own, rows) if one is None else one
                    for one, own in zip(stated, each, strict=True)
                ]
            )
    new["source_prices"] = {
        source: np.concatenate([one.source_prices.get(source, one.price) for one in each])
        for source in {source for one in each for source in one.source_prices}
    }
    dated = all(one.times for one in each)
    return replace(
        each[0],
        times=tuple(time for one in each for time in one.times) if dated else (),
        notes=tuple(dict.fromkeys(note for one in each for note in one.notes)),
        series=tuple(dict.fromkeys(series for one in each for series in one.series)),
        **new,
    )


def _unstated(name: str, profiles: Profiles, rows: tuple[int, ...]) -> Any:
    """What holds where no table has that column."""
    if name == "export_price":
        return profiles.price
    return np.full((*rows, profiles.periods), 1.0 if name == "source_voltage" else np.nan)


def _joined_factors(each: list[Factors], scales: Any) -> Factors:
    """Elements share a curve if they do in every scenario."""
    follows = np.vstack([[one.curve_of for one in each], scales])
    _, first, curve_of = np.unique(follows, axis=1, return_index=True, return_inverse=True)
    if not len(first):
        return Factors(np.hstack([one.curves[:1] for one in each]), each[0].curve_of)
    curves = [
        one.curves[one.curve_of[first]] * scale[first, None]
        for one, scale in zip(each, scales, strict=True)
    ]
    return Factors(np.hstack(curves), curve_of.ravel())
