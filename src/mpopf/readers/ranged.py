"""Controllable loads and generators, as data for the storage model."""

from collections.abc import Iterator

import numpy as np

from mpopf.case.case import Case
from mpopf.case.feeder import PV, Loads
from mpopf.case.table import Array, Row


def ranged_elements(case: Case) -> tuple[Array, Array]:
    """Which loads, and which plants, may be scheduled within a range of power."""
    loads, pv, factors = case.feeder.loads, case.feeder.pv, case.profiles.pv
    # A plant that has a profile and no cost is PV, however much more its range allows.
    unshaped = (factors.curves == 1).all(axis=1)[factors.curve_of]
    return np.isfinite(loads.p_max_kw), pv.dispatchable & (
        unshaped | (pv.p_kw == 0) | (pv.cost != 0)
    )


def ranged_rows(case: Case, elements: Loads | PV, kind: str) -> Iterator[Row]:
    """Each gives the power in its range that is nearest to zero, and may move from there.

    Its store is so large that it never binds.
    """
    sign, hours = (
        -1 if isinstance(elements, Loads) else 1,
        case.profiles.periods * case.profiles.step_hours,
    )
    for row, name in enumerate(elements.name):
        low, high = sorted((sign * elements.p_min_kw[row], sign * elements.p_max_kw[row]))
        q_range = np.array([elements.q_min_kvar[row], elements.q_max_kvar[row]])
        q_range = np.sort(
            sign * np.where(np.isfinite(q_range).all(), q_range, elements.q_kvar[row])
        )
        base, rating = np.clip(0, low, high), max(high - low, 1e-3 * abs(high), 1e-6)
        saved = (
            np.clip(sign * elements.p_kw[row], low, high),
            np.clip(sign * elements.q_kvar[row], *q_range),
        )
        box = {"charge_kw": base - low, "discharge_kw": high - base}
        room = {"low_kwh": -2 * rating * hours, "high_kwh": 2 * rating * hours}
        yield {
            **{"name": name, "kind": kind, "bus": elements.bus[row], "delta": elements.delta[row]},
            **{"phases": elements.phases[row], "p_kw": rating, "base_kw": base, **box},
            **{"kwh": 0.0, "soc_initial": 0.0, "cost": sign * elements.cost[row]},
            **{"q_min_kvar": q_range[0], "q_max_kvar": q_range[1]},
            "over_time": box | room | {"uncontrolled_kva": complex(*saved)},
        }
