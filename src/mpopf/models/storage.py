"""Batteries. Power is per unit and positive when discharging; charge is power times periods."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from mpopf.case.case import Case
from mpopf.case.feeder import BASE_KVA
from mpopf.case.table import Array
from mpopf.models.objective import Tariff

PAPER_WEAR = 1e-6  # C_B over the lowest price


@dataclass(frozen=True, eq=False)
class Storage:
    rating: Array  # [batteries]
    initial: Array
    target: Array  # the charge that the soft terminal term pulls to
    charge_efficiency: Array
    discharge_efficiency: Array
    charge_max: Array  # [batteries, periods]
    discharge_max: Array
    low: Array  # on the charge at each period's end; a hard terminal condition is in the last
    high: Array
    wear: float  # scaled cost of p²
    cycling: float  # of what conversion loses
    terminal_weight: float  # of (last charge - target)²

    @cached_property
    def lossy(self) -> Array:
        return self.charge_efficiency * self.discharge_efficiency < 1

    @property
    def rise(self) -> Array:
        """The most that a period can add to the charge."""
        return self.charge_max * self.charge_efficiency[:, None]

    @property
    def fall(self) -> Array:
        return self.discharge_max / self.discharge_efficiency[:, None]

    def by_period(self, values: Array) -> Array:
        """As floats, broadcast to [batteries, periods]. Kernels check no bounds."""
        values, shape = np.asarray(values, float), self.low.shape
        return values if values.shape == shape else np.broadcast_to(values, shape)

    def drawn(self, power: Array) -> Array:
        """From the store, by a battery that only charges or only discharges."""
        if not self.lossy.any():
            return power
        return np.maximum(
            power / self.discharge_efficiency[:, None], power * self.charge_efficiency[:, None]
        )

    def power(self, drawn: Array) -> Array:
        """The inverse of `drawn`."""
        return np.minimum(
            drawn * self.discharge_efficiency[:, None], drawn / self.charge_efficiency[:, None]
        )

    def charge(self, drawn: Array) -> Array:
        return self.initial[:, None] - np.cumsum(drawn, axis=1)

    def cost(self, power: Array, drawn: Array) -> float:
        cost = self.wear * np.vdot(power, power)
        if self.cycling:
            cost += self.cycling * (drawn.sum() - power.sum())
        if self.terminal_weight:
            miss = self.initial - drawn.sum(axis=1) - self.target
            cost += self.terminal_weight * miss @ miss
        return float(cost)

    def drawn_with_waste(self, power: Array, paid: Array) -> Array:
        """Adds what charging and discharging at once wastes in the convex models.

        That is what `power` needs to stay below the highest charge and, in the periods in which
        consuming may be `paid`, what brings the last charge down to its soft target.
        """
        drawn = self.drawn(power)
        charge = self.charge(drawn)
        wasted = np.maximum.accumulate(np.maximum(charge - self.high, 0), axis=1)
        if self.terminal_weight:
            best = np.maximum(
                self.target + self.cycling / self.terminal_weight / 2, self.low[:, -1]
            )
            both = np.minimum(self.charge_max, self.discharge_max - power) - np.maximum(-power, 0)
            room = (self._waste_rate * both * paid).sum(axis=1)
            wasted[:, -1] = np.maximum(wasted[:, -1], np.minimum(charge[:, -1] - best, room))
        return drawn + self.lossy[:, None] * np.diff(wasted, prepend=0)

    @property
    def _waste_rate(self) -> Array:
        return (1 / self.discharge_efficiency - self.charge_efficiency)[:, None]

    def simultaneous(self, power: Array, drawn: Array) -> Array:
        """The smaller of charging and discharging power that makes up `drawn`."""
        extra = np.maximum(drawn - self.drawn(power), 0)
        return extra / np.where(self.lossy[:, None], self._waste_rate, np.inf)

    def unreachable(self) -> Array:
        """Batteries that cannot meet their terminal condition at full power."""
        most = self.initial + self.charge_max.sum(axis=1) * self.charge_efficiency
        least = self.initial - self.discharge_max.sum(axis=1) / self.discharge_efficiency
        slack = 1e-9 * self.rating
        outside = (self.low[:, -1] > self.high[:, -1] + slack) | (self.low[:, -1] > most + slack)
        return outside | (self.high[:, -1] < least - slack)

    def take(self, batteries: Array | slice, periods: slice = slice(None)) -> "Storage":
        arrays = {
            spec.name: values[batteries] if values.ndim == 1 else values[batteries][:, periods]
            for spec in fields(self)
            if isinstance(values := getattr(self, spec.name), np.ndarray)
        }
        return replace(self, **arrays)  # type: ignore[arg-type]


def storage_of(case: Case, tariff: Tariff) -> Storage:
    batteries, settings = case.feeder.batteries, case.study.batteries
    unit_kwh = BASE_KVA * case.profiles.step_hours
    full, rating = batteries.kwh / unit_kwh, batteries.p_kw / BASE_KVA
    initial = batteries.soc_initial * full

    def by_period(values: Array) -> Array:
        return np.broadcast_to(values[:, None], (len(values), case.profiles.periods))

    low, high = by_period(batteries.soc_min * full), by_period(batteries.soc_max * full)
    most_in, most_out = (by_period(kw / BASE_KVA) for kw in batteries.most_kw)
    target = initial if isinstance(settings.terminal, str) else settings.terminal * full
    if settings.terminal != "free" and settings.terminal_weight is None:
        low, high = low.copy(), high.copy()
        low[:, -1], high[:, -1] = np.maximum(low[:, -1], target), np.minimum(high[:, -1], target)
    wear = settings.wear
    if wear is None:
        wear = PAPER_WEAR * max(case.profiles.price.min(), 0) * (case.study.objective == "cost")
    return Storage(
        rating,
        initial,
        target,
        batteries.charge_efficiency,
        batteries.discharge_efficiency,
        most_in,
        most_out,
        low,
        high,
        wear=float(wear) * BASE_KVA / tariff.per_kwh,
        cycling=settings.cycling / tariff.per_kwh,
        terminal_weight=(settings.terminal_weight or 0) * unit_kwh**2 / tariff.scale,
    )
