"""The limits on sgens, storage and grids that pandapower's own optimal power flow holds."""

import math
import re

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.table import Row
from mpopf.readers.notes import Notes
from mpopf.readers.pandapower.elements import Element

KILO = 1000.0
NO_LIMIT_MW = 1e6  # pandapower and its converters write 1e9 and the like


def stated_range(element: Element, power: str) -> tuple[float, float]:
    """In kW or kvar, for `p_mw` or `q_mvar`. An end that is not stated is infinite."""
    low, high = element.number(f"min_{power}", -math.inf), element.number(f"max_{power}", math.inf)
    if low > high:
        raise InputError(f"{element}: min_{power} is above max_{power}")
    return (
        KILO * low if low > -NO_LIMIT_MW else -math.inf,
        KILO * high if high < NO_LIMIT_MW else math.inf,
    )


def grid_limits(grid: Element, notes: Notes) -> Row:
    low, high = stated_range(grid, "p_mw")
    q_low, q_high = stated_range(grid, "q_mvar")
    for power, ends in {"p_mw": (low, high), "q_mvar": (q_low, q_high)}.items():
        if np.isfinite(ends).any():
            notes.add(
                f"Unless `substation` states limits, min_{power} and max_{power} are held at", grid
            )
    limits = {"import_limit_kw": high, "export_limit_kw": 0.0 - low}
    return limits | {"import_limit_kvar": q_high, "export_limit_kvar": 0.0 - q_low}


def load_range(load: Element, notes: Notes) -> Row:
    """Of a load that is controllable, and else nothing."""
    if load.table != "load" or not load.flag("controllable"):
        return {}
    (low, high), (q_low, q_high) = (stated_range(load, power) for power in ("p_mw", "q_mvar"))
    if high == math.inf:
        notes.add("Without max_p_mw, a controllable load follows its profile", load)
        return {}
    low = low if low > -math.inf else min(high, 0.0)
    return {"p_min_kw": low, "p_max_kw": high, "q_min_kvar": q_low, "q_max_kvar": q_high}


def plant_limits(sgen: Element, share: float, kva: float, has_cost: bool, notes: Notes) -> Row:
    """Of a plant that has this `share` of the sgen. `kva` is zero if it has no rating."""
    # Old nets have no column `controllable` unless a user set it.
    free = sgen.flag("controllable", True) and sgen.number("scaling") != 0
    if not (free and sgen.flag("controllable")):
        # A study may still have its var scheduled. Equal ends only hold the place of a range.
        is_range = sgen.number("min_q_mvar", -math.inf) < sgen.number("max_q_mvar", math.inf)
        q_low, q_high = stated_range(sgen, "q_mvar") if is_range else (-math.inf, math.inf)
        return {
            "reactive": free and kva > 0,
            "q_min_kvar": share * q_low,
            "q_max_kvar": share * q_high,
        }
    p_low, p_high, q_low, q_high = (
        share * end for power in ("p_mw", "q_mvar") for end in stated_range(sgen, power)
    )
    if -math.inf < p_low < 0:
        notes.add("An sgen never draws power, although min_p_mw is below 0 at", sgen)
    if not (kva > 0 or np.isfinite([q_low, q_high]).all()):
        notes.add(
            "Without sn_mva, or both min_q_mvar and max_q_mvar, var is not scheduled at", sgen
        )
    if p_high < 0:
        raise InputError(f"{sgen}: max_p_mw is below 0, but its p_mw is not")
    weather = re.search("pv|solar|photo|wind|^w[pt]", sgen.text("type").lower())
    has_choice = has_cost or share * KILO * sgen.number("p_mw", 0) < p_high
    return {
        "dispatchable": has_choice and p_high < math.inf and not weather,
        "reactive": kva > 0 or bool(np.isfinite([q_low, q_high]).all()),
        "p_min_kw": max(p_low, 0.0),
        "p_max_kw": p_high,
        "q_min_kvar": q_low,
        "q_max_kvar": q_high,
    }


def storage_limits(storage: Element, notes: Notes) -> Row:
    """pandapower counts what storage draws, so `max_p_mw` bounds its charging."""
    low, high = stated_range(storage, "p_mw")
    if low > 0 or high < 0:
        raise InputError(
            f"{storage}: max_p_mw (charging) must not be below 0, nor min_p_mw (discharging) above"
        )
    charge, discharge, kva = high, -low, KILO * storage.number("sn_mva", 0)
    # SimBench writes max_p_mw 0 for storage that its own profiles charge.
    if not (charge and discharge) and not (storage.flag("controllable") and (charge or discharge)):
        if charge or discharge:
            notes.add(
                "It is not marked controllable, so a power limit of 0 is not held at", storage
            )
        charge, discharge = charge or math.inf, discharge or math.inf
    stated = [limit for limit in (charge, discharge) if 0 < limit < math.inf]
    if kva > 0:
        p_kw = min(kva, max(charge, discharge))
    elif stated:
        p_kw = max(stated)
    elif p_kw := KILO * abs(storage.number("p_mw", 0) * storage.number("scaling", 1)):
        notes.add("Without max_p_mw, min_p_mw or sn_mva, the size of p_mw is the rating", storage)
    else:
        raise InputError(f"{storage} has no power rating; set max_p_mw and min_p_mw, or sn_mva")
    q_low, q_high = stated_range(storage, "q_mvar")
    if not storage.flag("controllable") and q_low == q_high == 0:  # placeholders, as above
        q_low, q_high = -math.inf, math.inf
    return {
        "p_kw": p_kw,
        "kva": max(kva, p_kw),
        "charge_kw": charge,
        "discharge_kw": discharge,
        "q_min_kvar": -q_high,
        "q_max_kvar": -q_low,
    }
