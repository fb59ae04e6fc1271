"""Controllable loads and generators, as data for the storage model."""

import json
from collections.abc import Iterator
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from mpopf.case.case import Case
from mpopf.case.feeder import PV, Loads
from mpopf.case.table import Array, Row
from mpopf.readers.notes import Notes


class CostCurve(NamedTuple):
    """Per hour, an element that gives p kW costs quadratic·p² and the highest of its lines."""

    quadratic: float
    lines: list[tuple[float, float]]  # each a slope, and its value at zero

    @property
    def text(self) -> str:
        return json.dumps(self)

    def at(self, p_kw: float) -> float:
        return self.quadratic * p_kw**2 + max(slope * p_kw + zero for slope, zero in self.lines)

    def convex(self, low: float, high: float) -> "CostCurve":
        """A concave parabola is replaced by its chord over the range."""
        bend = min(self.quadratic, 0)
        lines = [(one + bend * (low + high), zero - bend * low * high) for one, zero in self.lines]
        return CostCurve(self.quadratic - bend, lines)

    def segments(self, low: float, high: float) -> list[tuple[float, float, float]]:
        """The start, end and slope of each line that is the highest somewhere in the range."""
        crossings = {
            (b[1] - a[1]) / (a[0] - b[0]) for a, b in combinations(self.lines, 2) if a[0] != b[0]
        }
        margin, found = 1e-9 * (high - low), dict[float, tuple[float, float]]()
        inner = sorted(one for one in crossings if low + margin < one < high - margin)
        for start, end in pairwise([low, *inner, high]):
            slope = max((one * (start + end) / 2 + zero, one) for one, zero in self.lines)[1]
            found[slope] = found.get(slope, (start,))[0], end
        return [(*ends, slope) for slope, ends in found.items()]


def ranged_elements(case: Case) -> tuple[Array, Array]:
    """Which loads, and which plants, may be scheduled within a range of power."""
    loads, pv, factors = case.feeder.loads, case.feeder.pv, case.profiles.pv
    # A plant that has a profile and no cost is PV, however much more its range allows.
    unshaped = (factors.curves == 1).all(axis=1)[factors.curve_of]
    has_cost = (pv.cost != 0) | (pv.cost_curve != "")
    return np.isfinite(loads.p_max_kw), pv.dispatchable & (unshaped | (pv.p_kw == 0) | has_cost)


def ranged_rows(case: Case, chosen: Array, kind: str, notes: Notes) -> Iterator[Row]:
    """Of the `chosen` plants if `kind` is `generator`, and else of those loads."""
    feeder, profiles = case.feeder, case.profiles
    elements: Loads | PV = feeder.pv if kind == "generator" else feeder.loads
    sign, p_factors, q_factors = (
        (1, profiles.pv, profiles.pv)
        if kind == "generator"
        else (-1, profiles.load_p, profiles.load_q)
    )
    for row in np.flatnonzero(chosen):
        name, (p, q) = (
            elements.name[row],
            (one.take([row]).dense()[0] for one in (p_factors, q_factors)),
        )
        if (p != 1).any():
            notes.add(
                "As in runopp, no profile changes the range from min_p_mw to max_p_mw within which "
                "these are dispatched; to follow theirs, they must not be controllable",
                name,
            )
        low, high = sorted((sign * elements.p_min_kw[row], sign * elements.p_max_kw[row]))
        q_range = np.array([elements.q_min_kvar[row], elements.q_max_kvar[row]])
        if not np.isfinite(q_range).all():
            notes.add("Without both min_q_mvar and max_q_mvar, var is not scheduled at", name)
            q_range[:] = np.clip(elements.q_kvar[row], *q_range)
        q_range = np.sort(sign * q_range)
        text, linear = elements.cost_curve[row], [(sign * elements.cost[row], 0.0)]
        curve = CostCurve(*json.loads(text)) if text else CostCurve(0.0, linear)
        if curve.quadratic < 0:
            notes.add("A concave cost is replaced by the line between its range's ends, at", name)
        parts = _segment_rows(
            curve.convex(low, high), low, high, sign * elements.p_kw[row] * p, case
        )
        if parts[1:]:
            notes.add("Each further segment of its cost is a device of its own, as `name#2`", name)
        parts[0] |= {"q_min_kvar": q_range[0], "q_max_kvar": q_range[1]}
        parts[0]["over_time"]["uncontrolled_kva"] += 1j * np.clip(
            sign * elements.q_kvar[row] * q, *q_range
        )
        place = {key: getattr(elements, key)[row] for key in ("name", "bus", "phases", "delta")}
        yield from (part | place | {"kind": kind} for part in parts)


def _segment_rows(
    curve: CostCurve, low: float, high: float, saved_kw: Array, case: Case
) -> list[Row]:
    """The first gives the power in the range that is nearest to zero, and may move from there.

    The others add to it, and a convex cost fills them in order. No store is small enough to bind.
    """
    base, rows = np.clip(0, low, high), list[Row]()
    hours = case.profiles.periods * case.profiles.step_hours
    for start, end, slope in sorted(
        curve.segments(low, high), key=lambda one: max(one[0] - base, base - one[1])
    ):
        rest, rating = np.clip(base, start, end), max(end - start, 1e-3 * abs(end), 1e-6)
        own_base, price = 0.0 if rows else base, slope + 2 * curve.quadratic * rest
        box = {"charge_kw": rest - start, "discharge_kw": end - rest}
        room = {"low_kwh": -2 * rating * hours, "high_kwh": 2 * rating * hours}
        left_alone = np.clip(saved_kw, start, end) - rest + own_base + 0j
        rows.append(
            {
                **{"p_kw": rating, "base_kw": own_base, "kwh": 0.0, "soc_initial": 0.0, **box},
                **{"q_min_kvar": 0.0, "q_max_kvar": 0.0},
                **{"cost": price, "quadratic_cost": curve.quadratic},
                "standing_cost": 0.0 if rows else curve.at(base) - price * base,
                "over_time": box | room | {"uncontrolled_kva": left_alone},
            }
        )
    return rows
