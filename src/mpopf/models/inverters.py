"""The inverters that a schedule sets: every battery's, then those of the PV plants it controls."""

from dataclasses import dataclass

import numpy as np

from mpopf.case.case import Case, Dispatch
from mpopf.case.feeder import BASE_KVA, Connected
from mpopf.case.table import Array


@dataclass(frozen=True, eq=False)
class Inverters:
    """Per unit. Bounds are [inverters, periods]."""

    connection: Connected
    plants: Array  # the rows of `Feeder.pv` that follow the batteries
    rating: Array
    circle: Array  # the radius that bounds p and q together; infinite if their bounds suffice
    p_low: Array
    p_high: Array
    q_low: Array
    q_high: Array

    def __len__(self) -> int:
        return len(self.rating)

    def power(self, dispatch: Dispatch) -> Array:
        return np.vstack([dispatch.batteries, dispatch.pv[self.plants]]) / BASE_KVA

    def dispatch(self, case: Case, power: Array) -> Dispatch:
        """Takes off what a solver's tolerance left outside the bounds."""
        p = np.clip(power.real, self.p_low, self.p_high)
        room = np.sqrt(np.maximum(self.circle[:, None] ** 2 - p**2, 0))
        q = np.clip(np.clip(power.imag, -room, room), self.q_low, self.q_high)
        batteries, plants = np.split(BASE_KVA * (p + 1j * q), [len(case.feeder.batteries)])
        pv = case.pv_output()
        pv[self.plants] = plants
        return Dispatch(pv, batteries)


def inverters_of(case: Case, pinned: Dispatch | None = None) -> Inverters:
    """`pinned` leaves no choice."""
    feeder, study = case.feeder, case.study
    batteries, var = feeder.batteries, study.model != "copperplate"
    plants = np.flatnonzero((feeder.pv.reactive & var) | study.pv.curtail)
    pv, output = feeder.pv.take(plants), case.pv_output()[plants]
    kva = np.r_[batteries.kva, pv.kva]
    reactive = np.r_[np.full(len(batteries), study.batteries.reactive), pv.reactive] & var
    full = np.broadcast_to(batteries.p_kw[:, None], (len(batteries), case.profiles.periods))
    p_low = np.vstack([-full, np.minimum(output.real, 0) if study.pv.curtail else output.real])
    p_high = np.vstack([full, output.real])
    least = np.clip(0, p_low, p_high)
    room = np.sqrt(np.maximum(np.where(reactive, kva, 0)[:, None] ** 2 - least**2, 0))
    own_q = np.vstack([0 * full, output.imag]) * ~reactive[:, None]
    bounds = p_low, p_high, own_q - room, own_q + room
    if pinned:
        power = np.vstack([pinned.batteries, pinned.pv[plants]])
        bounds, reactive = (power.real, power.real, power.imag, power.imag), reactive & False
    varies = np.arange(len(kva)) < (len(kva) if study.pv.curtail else len(batteries))
    rating = np.r_[batteries.p_kw, np.where(pv.reactive, pv.kva, pv.p_kw)]
    connection = Connected(
        *(np.concatenate([getattr(batteries, key), getattr(pv, key)]) for key in _CONNECTION)
    )
    return Inverters(
        connection,
        plants,
        np.maximum(rating, 1e-6) / BASE_KVA,
        np.where(reactive & varies, kva, np.inf) / BASE_KVA,
        *(bound / BASE_KVA for bound in bounds),
    )


_CONNECTION = ("name", "bus", "phases", "delta")
