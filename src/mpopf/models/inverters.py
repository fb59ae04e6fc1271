"""The inverters that a schedule sets: every battery's, then those of the PV plants it controls."""

from dataclasses import dataclass

import numpy as np

from mpopf.case.case import Case, Dispatch
from mpopf.case.feeder import BASE_KVA, PV, Connected
from mpopf.case.plants import var_range
from mpopf.case.table import Array
from mpopf.kernels.runtime.allocation import allocate_unset


@dataclass(frozen=True, eq=False)
class Inverters:
    """Per unit. Bounds are [inverters, periods]."""

    connection: Connected
    plants: Array  # the rows of `Feeder.pv` that follow the batteries
    rating: Array
    circle: Array  # the radius that bounds p and q together; infinite if their bounds suffice
    var_per_p: Array  # it gives the power base + p, and the var q + var_per_p·p
    base: Array
    p_low: Array
    p_high: Array
    q_low: Array
    q_high: Array

    def __len__(self) -> int:
        return len(self.rating)

    def power(self, dispatch: Dispatch) -> Array:
        given = np.vstack([dispatch.batteries, dispatch.pv[self.plants]]) / BASE_KVA
        return given - self.base[:, None] - 1j * self.var_per_p[:, None] * given.real

    def dispatch(self, case: Case, power: Array) -> Dispatch:
        """Takes off what a solver's tolerance left outside the bounds."""
        p = np.clip(power.real, self.p_low, self.p_high)
        room = np.sqrt(np.maximum(self.circle[:, None] ** 2 - p**2, 0))
        q = np.clip(np.clip(power.imag, -room, room), self.q_low, self.q_high)
        given = self.base[:, None] + p + 1j * (q + self.var_per_p[:, None] * p)
        kva, batteries = BASE_KVA * given, len(case.feeder.batteries)
        if len(self.plants) == len(case.feeder.pv):
            return Dispatch(kva[batteries:], kva[:batteries])
        pv = case.pv_output()
        pv[self.plants] = kva[batteries:]
        return Dispatch(pv, kva[:batteries])


def inverters_of(case: Case, pinned: Dispatch | None = None) -> Inverters:
    """`pinned` leaves no choice."""
    feeder, study = case.feeder, case.study
    batteries, var = feeder.batteries, case.model.has_network
    plants = np.flatnonzero(((feeder.pv.reactive & var) | study.pv.curtail) & ~case.on_curves)
    pv = feeder.pv if len(plants) == len(feeder.pv) else feeder.pv.take(plants)
    battery_var = batteries.are_batteries & (var and study.batteries.reactive)
    bounds = allocate_unset((4, len(batteries) + len(pv), case.profiles.periods), float)
    circle, pv_rating = np.full(bounds.shape[1], np.inf), case.pv_rating()[plants]
    tied, base = np.zeros((2, len(circle)))
    tied[: len(batteries)], base[: len(batteries)] = batteries.var_per_kw, batteries.base_kw
    if pinned:
        power = np.vstack([pinned.batteries, pinned.pv[plants]]) / BASE_KVA
        power = power - base[:, None] / BASE_KVA - 1j * tied[:, None] * power.real
        bounds[:2], bounds[2:] = power.real, power.imag
    else:
        count, (most_in, most_out) = len(batteries), batteries.most_kw
        q_range = np.array([-batteries.kva, batteries.kva])
        q_range = q_range.clip(batteries.q_min_kvar, batteries.q_max_kvar)
        q_range = np.where(battery_var | ~batteries.are_batteries, q_range, 0)
        box = np.array([-most_in, most_out, *q_range])
        bounds[:, :count] = box[:, :, None] / BASE_KVA
        _bound_plants(case, plants, pv, pv.reactive & var, bounds[:, count:])
        circle[:count] = np.where(battery_var, batteries.kva, np.inf)
        radius = np.where(pv.kva_caps, pv.kva, np.maximum(pv.kva, pv_rating))
        circle[count:] = np.where(pv.reactive & var & study.pv.curtail, radius, np.inf)
        # The kernels need q = 0 inside a circle's box. Without it, as in pandapower, the box holds.
        circle[(bounds[2, :, 0] > 0) | (bounds[3, :, 0] < 0)] = np.inf
    rating = np.concatenate([batteries.p_kw, np.where(pv.reactive, pv_rating, pv.p_kw)])
    rating = np.maximum(rating, 1e-6) / BASE_KVA
    return Inverters(
        Connected.joined(batteries, pv),
        plants,
        rating,
        circle / BASE_KVA,
        tied,
        base / BASE_KVA,
        *bounds,
    )


def _bound_plants(case: Case, plants: Array, pv: PV, reactive: Array, bounds: Array) -> None:
    p_low, p_high, q_low, q_high = bounds
    output = case.pv_output(plants)
    p_high[:] = output.real / BASE_KVA
    least = pv.p_min_kw[:, None] / BASE_KVA
    p_low[:] = np.minimum(p_high, least) if case.study.pv.curtail else p_high
    radius = np.where(reactive, pv.kva / BASE_KVA, 0)[:, None]
    room = np.sqrt(np.maximum(radius**2 - p_low**2, 0))
    own_q = output.imag * (~reactive[:, None] / BASE_KVA)
    q_low[:], q_high[:] = own_q - room, own_q + room
    limited = np.isfinite(pv.q_min_kvar) | np.isfinite(pv.q_max_kvar)
    if (ranged := reactive & limited).any():
        low, high = var_range(pv, output.real)
        np.clip(bounds[2:], low / BASE_KVA, high / BASE_KVA, out=bounds[2:], where=ranged[:, None])
