"""The one storage model, for which batteries, vehicles and flexible loads are data.

A device charges c and discharges d, so its power is p = d − c, and its state of charge e follows

    e_t = retention · e_{t−1} − x_t        x_t = d_t / η_d − η_c · c_t
    0 ≤ c_t ≤ charge_max_t        0 ≤ d_t ≤ discharge_max_t        low_t ≤ e_t ≤ high_t

x is the *decrease* of the state of charge. Power is per unit, and energy is power times periods.
A withdrawal from the store moves e by an amount that no schedule changes, so it is taken out of e
and its bounds, and kept in `withdrawn`. The device costs

    Σ_t wear · p_t² + cycling · (x_t − p_t) + throughput · d_t + price · (p_t + base) + standing
        + terminal_weight · (e_T − target)²

`conic` states this for general solvers. `methods/storage_step.py` has its proximal step and its
dual bound.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpopf.case.case import Case
from mpopf.case.feeder import BASE_KVA, SHED
from mpopf.case.scenarios import Scenarios
from mpopf.case.table import Array, Selection, Values
from mpopf.models.objective import Tariff

PAPER_WEAR = 1e-6  # C_B over the lowest price


class Variable(NamedTuple):
    """It lies between `low` and `high` and costs curvature·v²/2 + slope·v, [devices, periods]."""

    slope: Array
    curvature: Array
    low: Array
    high: Array


class Conic(NamedTuple):
    """The model's variables, each over its device's rating."""

    power: Variable
    soc_decrease: Variable
    soc: Variable
    charging: Variable
    discharging: Variable


@dataclass(frozen=True, eq=False)
class Storage:
    rating: Array  # [devices]
    initial: Array
    target: Array
    charge_efficiency: Array
    discharge_efficiency: Array
    retention: Array  # the share of the state of charge that is left after a period
    charge_max: Array  # [devices, periods]
    discharge_max: Array
    low: Array  # a hard terminal condition is in the last column
    high: Array
    withdrawn: Array  # the true state of charge is e less this
    base: Array  # [devices]: the power that it always gives, beside p
    price: Array  # these six are scaled like the tariff
    standing: Array
    wear: Array
    terminal_weight: Array
    throughput: Array
    tied: Array  # it has a store, and so one set point in the periods that scenarios share
    cycling: float
    scenarios: Scenarios | None = None  # each starts anew, and its costs are weighted

    @cached_property
    def weights(self) -> Array:
        """Of each period's cost."""
        return self.scenarios.weights if self.scenarios else np.ones(self.low.shape[1])

    @property
    def ends(self) -> slice:
        """The last period of each scenario."""
        length = self.scenarios.length if self.scenarios else self.low.shape[1]
        return slice(length - 1, None, length)

    @cached_property
    def apart(self) -> "Storage":
        """With a device for each device and scenario, and the periods of one."""
        if not (scenarios := self.scenarios):
            return self
        arrays = {
            name: values.repeat(len(scenarios)) if values.ndim == 1 else scenarios.apart(values)
            for name, values in self._arrays.items()
        }
        return replace(self, scenarios=None, **arrays)  # type: ignore[arg-type]

    @property
    def _arrays(self) -> dict[str, Array]:
        named = {spec.name: getattr(self, spec.name) for spec in fields(self)}
        return {name: one for name, one in named.items() if isinstance(one, np.ndarray)}

    @cached_property
    def base_cost(self) -> float:
        return float(self.price @ self.base + self.standing.sum()) * self.low.shape[1]

    @cached_property
    def lossy(self) -> Array:
        return self.charge_efficiency * self.discharge_efficiency < 1

    @property
    def rise(self) -> Array:
        """The most that charging adds to the state of charge in a period."""
        return self.charge_max * self.charge_efficiency[:, None]

    @property
    def fall(self) -> Array:
        return self.discharge_max / self.discharge_efficiency[:, None]

    def by_period(self, values: Values) -> Array:
        """As floats, broadcast to [devices, periods]. Kernels check no bounds."""
        values, shape = np.asarray(values, float), self.low.shape
        return values if values.shape == shape else np.broadcast_to(values, shape)

    def soc_decrease(self, power: Array) -> Array:
        """x = max(p / η_d, η_c · p), which holds if a device never does both at once."""
        if not self.lossy.any():
            return power
        return np.maximum(
            power / self.discharge_efficiency[:, None], power * self.charge_efficiency[:, None]
        )

    def power(self, decrease: Array) -> Array:
        """The inverse of `soc_decrease`."""
        return np.minimum(
            decrease * self.discharge_efficiency[:, None],
            decrease / self.charge_efficiency[:, None],
        )

    def soc(self, decrease: Array) -> Array:
        """The state of charge at each period's end."""
        if (tree := self.scenarios) and decrease.size:
            return tree.together(self.apart.soc(tree.apart(decrease)))
        return accumulated(-decrease, self.retention, self.initial)

    def decrease_along(self, soc: Array) -> Array:
        """The inverse of `soc`."""
        if tree := self.scenarios:
            return tree.together(self.apart.decrease_along(tree.apart(soc)))
        before = np.concatenate([self.initial[:, None], soc[:, :-1]], axis=1)
        return self.retention[:, None] * before - soc

    def cost(self, power: Array, decrease: Array) -> float:
        return float(self.period_costs(power, decrease) @ self.weights)

    def period_costs(self, power: Array, decrease: Array) -> Array:
        """Without their weights."""
        cost = self.wear @ power**2 + self.price @ power + self.base_cost / power.shape[1]
        if self.cycling:
            cost += self.cycling * (decrease - power).sum(axis=0)
        if self.throughput.any():
            cost += self.throughput @ (np.maximum(power, 0) + self.simultaneous(power, decrease))
        if self.terminal_weight.any():
            residual = self.soc(decrease)[:, self.ends] - self.target[:, None]
            cost[self.ends] += self.terminal_weight @ residual**2
        return cost

    def conic(self) -> Conic:
        rating, zero = self.rating[:, None], np.zeros(self.low.shape)
        most_in, most_out = self.charge_max / rating, self.discharge_max / rating
        weights, ends = self.weights, self.ends
        cycling = weights * self.cycling * rating * self.lossy[:, None]
        terminal = zero.copy()
        terminal[:, ends] = 2 * np.outer(self.terminal_weight * self.rating**2, weights[ends])
        return Conic(
            Variable(
                weights * self.price[:, None] * rating - cycling,
                weights * 2 * self.wear[:, None] * rating**2,
                -most_in,
                most_out,
            ),
            Variable(cycling, zero, zero - np.inf, zero + np.inf),
            Variable(
                -terminal * self.target[:, None] / rating,
                terminal,
                self.low / rating,
                self.high / rating,
            ),
            Variable(zero, zero, zero, most_in),
            Variable(weights * self.throughput[:, None] * rating, zero, zero, most_out),
        )

    def relaxed_soc_decrease(self, power: Array, paid: Array) -> Array:
        """With the simultaneous charge and discharge that the convex models allow.

        That is what `power` needs to stay below `high` and, in the periods in which consuming
        may be `paid`, what brings the last state of charge down to its soft target.
        """
        if tree := self.scenarios:
            given = map(tree.apart, np.broadcast_arrays(power, paid))
            return tree.together(self.apart.relaxed_soc_decrease(*given))
        decrease = self.soc_decrease(power)
        soc = self.soc(decrease)
        lost = accumulated(np.maximum(soc - self.high, 0), self.retention, 0 * self.initial, True)
        if self.terminal_weight.any():
            weight = np.maximum(self.terminal_weight, 1e-100)
            best = np.maximum(self.target + self.cycling / weight / 2, self.low[:, -1])
            both = np.minimum(self.charge_max, self.discharge_max - power) - np.maximum(-power, 0)
            room = (self._round_trip_loss * both * paid).sum(axis=1)
            lost[:, -1] = np.maximum(lost[:, -1], np.minimum(soc[:, -1] - best, room))
        lost[:, 1:] -= self.retention[:, None] * lost[:, :-1]
        return decrease + self.lossy[:, None] * lost

    @property
    def _round_trip_loss(self) -> Array:
        return (1 / self.discharge_efficiency - self.charge_efficiency)[:, None]

    def simultaneous(self, power: Array, decrease: Array) -> Array:
        """min(c, d), which complementarity wants to be zero."""
        extra = np.maximum(decrease - self.soc_decrease(power), 0)
        return extra / np.where(self.lossy[:, None], self._round_trip_loss, np.inf)

    def reachable(self) -> tuple[Array, Array]:
        """The lowest and highest state of charge that any schedule can have, period by period."""
        if tree := self.scenarios:
            low, high = map(tree.together, self.apart.reachable())
            return low, high
        above_low = self.soc(self.fall) - self.low
        below_high = self.high - self.soc(-self.rise)
        zero = 0 * self.initial
        return (
            self.low + above_low + accumulated(-above_low, self.retention, zero, True),
            self.high - below_high - accumulated(-below_high, self.retention, zero, True),
        )

    def with_reachable_limits(self) -> "Storage":
        """With limits that keep all later ones, and a soft target, within reach."""
        if tree := self.scenarios:
            each = self.apart.with_reachable_limits()
            return replace(self, low=tree.together(each.low), high=tree.together(each.high))
        low, high, rise, fall = self.low.copy(), self.high.copy(), self.rise, self.fall
        soft = self.terminal_weight > 0
        low[soft, -1] = high[soft, -1] = np.clip(self.target, low[:, -1], high[:, -1])[soft]
        for t in range(low.shape[1] - 2, -1, -1):
            low[:, t] = np.maximum(low[:, t], (low[:, t + 1] - rise[:, t + 1]) / self.retention)
            high[:, t] = np.minimum(high[:, t], (high[:, t + 1] + fall[:, t + 1]) / self.retention)
        if soft.any():  # a soft target may be out of reach, and is then approached
            low, high = np.minimum(low, self.soc(-rise)), np.maximum(high, self.soc(fall))
            low[:, -1], high[:, -1] = self.low[:, -1], self.high[:, -1]
        return replace(self, low=low, high=high)

    def take(self, devices: Selection, periods: Selection = slice(None)) -> "Storage":
        arrays = {
            name: values[devices] if values.ndim == 1 else values[devices][:, periods]
            for name, values in self._arrays.items()
        }
        whole = isinstance(periods, slice) and periods == slice(None)
        return replace(self, scenarios=self.scenarios if whole else None, **arrays)  # type: ignore[arg-type]


def accumulated(values: Array, retention: Array, initial: Array, highest: bool = False) -> Array:
    """y_t = retention · y_{t−1} + values_t or, if `highest`, the larger of those two terms."""
    combine = np.maximum if highest else np.add
    if (retention == 1).all():
        return combine(initial[:, None], combine.accumulate(values, axis=1))
    total, last = np.empty(values.shape), initial
    for period in range(values.shape[1]):
        total[:, period] = last = combine(retention * last, values[:, period])
    return total


def storage_of(case: Case, tariff: Tariff) -> Storage:
    devices, settings, hours = case.feeder.batteries, case.study.batteries, case.profiles.step_hours
    unit_kwh, is_battery = BASE_KVA * hours, devices.are_batteries
    full, retention = devices.kwh / unit_kwh, (1 - devices.self_discharge) ** hours
    initial = devices.soc_initial * full if case.first_kwh is None else case.first_kwh / unit_kwh
    steady = (
        *(kw / BASE_KVA for kw in devices.most_kw),
        devices.soc_min * full,
        devices.soc_max * full,
    )
    shape = len(devices), case.profiles.periods
    scenarios = case.profiles.scenarios
    length = scenarios.length if scenarios else shape[1]
    tables = list(np.broadcast_to(np.array([*steady, 0 * full])[..., None], (5, *shape)))
    target = initial if isinstance(settings.terminal, str) else settings.terminal * full
    if flexible := case.flexibility:
        tables, units = [table.copy() for table in tables], (BASE_KVA, BASE_KVA, unit_kwh, unit_kwh)
        kept = retention[~is_battery].repeat(shape[1] // length)
        withdrawn = accumulated(flexible.withdrawal_kw.reshape(-1, length), kept, 0 * kept)
        withdrawn = withdrawn.reshape(-1, shape[1])
        for table, values, unit in zip(
            tables, (*flexible[:4], withdrawn), (*units, BASE_KVA), strict=True
        ):
            table[~is_battery] = values / unit
        tables[2:4] = [bound + tables[4] for bound in tables[2:4]]
    most_in, most_out, low, high, withdrawn = tables
    below, above = (is_battery & beyond for beyond in (initial < low[:, 0], initial > high[:, 0]))
    if below.any() or above.any():  # these return to their band at full power
        rise = most_in * devices.charge_efficiency[:, None]
        fall = most_out / devices.discharge_efficiency[:, None]
        highest, lowest = (
            np.tile(accumulated(one[:, :length], retention, initial), shape[1] // length)
            for one in (rise, -fall)
        )
        low = np.where(below[:, None], np.minimum(low, highest), low)
        high = np.where(above[:, None], np.maximum(high, lowest), high)
        if settings.terminal == "initial":
            target = np.where(below | above, np.clip(target, low[:, -1], high[:, -1]), target)
    if settings.terminal != "free" and settings.terminal_weight is None:
        low, high, own = low.copy(), high.copy(), (is_battery, slice(length - 1, None, length))
        low[own] = np.maximum(low[own], target[is_battery, None])
        high[own] = np.minimum(high[own], target[is_battery, None])
    if (invested := devices.invested).any():
        low, high, own = low.copy(), high.copy(), (invested, slice(length - 1, None, length))
        low[own] = high[own] = initial[invested, None]
        target = np.where(invested, initial, target)
    wear, for_cost = settings.wear, case.study.weights.cost
    if wear is None:
        wear = PAPER_WEAR * max(case.profiles.price.min(), 0) * for_cost
    return Storage(
        devices.p_kw / BASE_KVA,
        initial,
        target,
        devices.charge_efficiency,
        devices.discharge_efficiency,
        retention,
        most_in,
        most_out,
        low,
        high,
        withdrawn,
        base=devices.base_kw / BASE_KVA,
        price=devices.cost / tariff.per_kwh * np.where(devices.kind == SHED, 1, for_cost),
        standing=devices.standing_cost / BASE_KVA / tariff.per_kwh * for_cost,
        wear=(is_battery * wear + for_cost * devices.quadratic_cost) * BASE_KVA / tariff.per_kwh,
        terminal_weight=(is_battery & ~invested)
        * ((settings.terminal_weight or 0) * unit_kwh / tariff.per_kwh),
        throughput=is_battery * (settings.throughput_cost / tariff.per_kwh),
        tied=is_battery | (devices.kind == "vehicle") | (devices.kind == "flexible_load"),
        cycling=settings.cycling / tariff.per_kwh,
        scenarios=scenarios,
    )
