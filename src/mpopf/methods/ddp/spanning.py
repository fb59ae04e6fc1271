"""The iterate of a problem with scenarios, sizes or peaks.

What touches a single battery is a border of its chain: see `bordered.py`. The few variables that
touch every battery are the peaks, the one size of hosting capacity and the budget's multiplier.
Each takes one more solve with the step along time, and they share a small Schur complement.
"""

from dataclasses import replace

import numpy as np

from mpopf.case.table import Array
from mpopf.kernels.ddp import iteration as stages
from mpopf.kernels.ddp.battery import BATTERY_LIMITS
from mpopf.kernels.ipm.limit import StepBounds
from mpopf.methods.ddp.bordered import SIZES, Bordered
from mpopf.methods.ddp.bounds import Bounds
from mpopf.methods.ddp.iterate import Iterate, Schedule, Step
from mpopf.methods.ddp.peaks import Peaks, with_peak_limits
from mpopf.methods.ddp.sizes import Sizes
from mpopf.methods.ddp.storage_dual import least_costs, stored_value
from mpopf.methods.periods.blocks import from_blocks
from mpopf.methods.start import Start
from mpopf.models.problem import Problem
from mpopf.models.storage import Storage

SIZE_OUTLIERS = 0.2  # most candidates shrink towards nothing, and would cut every step short
DISCOUNT = 10.0  # times the least complementarity that is aimed at: see `Sizes.discount`
PROBE = 1e-3  # of a source's size: the move of its peaks by which their derivatives are found


class SpanningIterate(Iterate):
    def __init__(self, problem: Problem, threads: int) -> None:
        tariff, sizing, storage = problem.tariff, problem.sizing, problem.storage
        peaked = tariff.demand_charge and not tariff.peak_price
        self._bordered = bool(sizing or storage.scenarios) and len(storage.rating) > 0
        laid_out = with_peak_limits(problem) if peaked else problem
        super().__init__(laid_out, threads, Bordered if self._bordered else None)
        self._peaks = Peaks(self._network, problem) if peaked else None
        self._sizes = None
        if sizing and isinstance(self.coupling, Bordered):
            self._sizes = Sizes(self._network, self._horizon, self.coupling, sizing)
        self._parts = [one for one in (self._peaks, self._sizes) if one]
        self._bounds_of_parts = [one.bounds for one in self._parts]
        self._budget = None
        if sizing and np.isfinite(sizing.budget):
            self._budget = Bounds(np.array([problem.periods * problem.source_scale.sum()]))
            self._bounds_of_parts.append(self._budget)
        self._weight += sum(one.weight.sum() for one in self._bounds_of_parts)
        if sizing:
            self._outliers = 0.0 if sizing.together else SIZE_OUTLIERS

    def arrays(self) -> dict[str, Array]:
        named = super().arrays()
        for number, part in enumerate(self._parts):
            named[f"values_{number}"] = part.values
        for number, one in enumerate(self._bounds_of_parts):
            named |= {f"slack_{number}": one.slack, f"multiplier_{number}": one.multiplier}
        return named

    @property
    def _storage(self) -> Storage:
        storage, sizes = self._problem.storage, self._sizes
        return sizes.sizing.storage_at(storage, sizes.shares) if sizes else storage

    @property
    def _unspent(self) -> Array:
        assert self._sizes
        sizing = self._sizes.sizing
        return np.array([sizing.budget - sizing.capital(self._sizes.shares)])

    def resume(self, start: Start, complementarity: float) -> bool:
        return False

    def _first_states(self, charging: float) -> dict[str, Array]:
        if sizes := self._sizes:
            sizes.values[:] = np.where(sizes.used, sizes.sizing.first, 0.5)
        states = super()._first_states(charging)
        return sizes.as_the_periods_hold(states) if sizes else states

    def _begin(self, kind: int, barrier: float) -> None:
        super()._begin(kind, barrier)
        if self._peaks:  # only now are the imports known
            self._peaks.place()
            super()._begin(kind, barrier)
        for part in self._parts:
            part.bounds.start(part.slack, barrier)
        if self._budget:
            self._budget.start(self._unspent, barrier)

    def step(self, complementarity: float, least: float, following: float) -> Step | None:
        if self._sizes:
            self._sizes.discount(DISCOUNT * least)
        return super().step(complementarity, least, following)

    def _predict(self, tolerance: float) -> bool:
        for part in (*self._parts, *filter(None, [self._budget])):
            part.restart()
        coupling = self.coupling
        if not (self._factor(coupling) if isinstance(coupling, Bordered) else coupling.factor()):
            return False
        gradient, own = self._gradient(), self._own_gradient()
        self._columns, curvature = self._wide_columns()
        solved = [self._inverse_times(column, tolerance) for column in self._columns]
        self._solved = [one for one in solved if one is not None]
        if len(self._solved) < len(solved):
            return False
        crossed = [[np.vdot(a, b) for b in self._solved] for a in self._columns]
        self._schur = np.diag(curvature) - np.reshape(crossed, (len(curvature),) * 2)
        return self._descend(gradient, own, tolerance, probed=True)

    def _factor(self, coupling: Bordered) -> bool:
        if sizes := self._own_sizes:
            sizes.write_borders()
        return coupling.factor_with(self._horizon.works)

    @property
    def _own_sizes(self) -> Sizes | None:
        """If they are borders."""
        return None if not self._sizes or self._sizes.sizing.together else self._sizes

    def _vector(
        self, by_x: Array | None = None, by_e: Array | None = None, by_felt: Array | None = None
    ) -> Array:
        """A gradient by period as one of the step's variables."""
        if isinstance(self.coupling, Bordered):
            return self.coupling.gradient(by_x, by_e, by_felt)
        by_x = sum(one for one in (by_x, by_felt) if one is not None)
        vector = -by_x if by_e is None else by_e - by_x
        vector[:-1] += self.coupling.retention * by_x[1:]
        return vector

    def _of_sizes(self, vector: Array) -> Array:
        """A view, [2, devices]."""
        assert isinstance(self.coupling, Bordered)
        return vector[self.coupling.tree.count :][:SIZES, : len(self._problem.storage.rating)]

    def _gradient(self) -> Array:
        own = self.coupling.own
        vector = self._vector(own.x_gradient, own.e_gradient)
        if sizes := self._own_sizes:
            self._of_sizes(vector)[:] += sizes.gradient()
        return vector

    def _own_gradient(self) -> Array:
        """By the variables that touch every battery. The budget's is what its equation lacks."""
        parts = [self._peaks.gradient().ravel()] if self._peaks else []
        if self._sizes and not self._own_sizes:
            along = np.vdot(self._sizes.x_per_share, self._horizon.x_gradient)
            parts.append([self._sizes.gradient()[0].sum() + along])
        if self._budget:
            parts.append(self._budget.force / self._budget.curvature)
        return np.concatenate([[], *parts])

    def _wide_columns(self) -> tuple[list[Array], Array]:
        """Their second derivatives with the step's variables, and with themselves."""
        columns, curvature, coupling = [], [], self.coupling
        if peaks := self._peaks:
            # Periods do not touch each other, so one probe serves all bills of a source.
            coupling.x_change[:] = coupling.e_change[:] = 0
            for source, size in enumerate(peaks.size[:, 0]):
                before, own = coupling.own.x_gradient.copy(), peaks.gradient()
                peaks.move(PROBE * peaks.size * (np.arange(len(own)) == source)[:, None] + 0 * own)
                self._run(stages.RESPOND)
                pull = (coupling.own.x_gradient - before) / (PROBE * size)
                bills = peaks.bills.T.toarray()
                columns += [self._vector(by_felt=pull * bill[:, None]) for bill in bills]
                curvature += list((peaks.gradient() - own)[source] / (PROBE * size))
        if self._sizes and not self._own_sizes:
            column, own = self._common_column(self._sizes)
            columns, curvature = [*columns, column], [*curvature, own]
        if self._budget and self._sizes:
            columns.append(self._vector())
            self._of_sizes(columns[-1])[:] = self._sizes.by_variable(self._sizes.sizing.cost)
            curvature.append(-1 / self._budget.curvature[0])
        return columns, np.array(curvature)

    def _common_column(self, sizes: Sizes) -> tuple[Array, float]:
        """Its devices have no choice, so it moves their x and nothing else."""
        coupling = self.coupling
        assert isinstance(coupling, Bordered)
        x = 0 * coupling.x_change
        coupling.by_battery(x)[:] = sizes.x_per_share
        pull = coupling.own.x_curvature * x + coupling.networks_times(x)
        return self._vector(by_felt=pull), np.vdot(pull, x) + sizes.bounds.curvature[:, 0].sum()

    def _inverse_times(self, right: Array, tolerance: float) -> Array | None:
        coupling = self.coupling
        if isinstance(coupling, Bordered):
            return coupling.inverse_times(right, tolerance)
        coupling.own.x_gradient[:], coupling.own.e_gradient[:] = 0, -right
        return coupling.e_change.copy() if coupling.solve(tolerance) else None

    def _descend(self, gradient: Array, own: Array, tolerance: float, probed: bool) -> bool:
        """Add Newton's step to the step so far."""
        step = self._inverse_times(-gradient, tolerance)
        if step is None:
            self.coupling.x_change[:] = self.coupling.e_change[:] = 0
            return False
        right = -own - [np.vdot(column, step) for column in self._columns]
        wide = np.linalg.solve(self._schur, right) if len(right) else right
        for length, solved in zip(wide, self._solved, strict=True):
            step -= length * solved
        coupling, sizes = self.coupling, self._sizes
        if peaks := self._peaks:
            change, wide = np.split(wide, [peaks.values.size])
            peaks.move(change.reshape(peaks.values.shape) - probed * peaks.moved)
        coupling.write(step)
        if not isinstance(coupling, Bordered):
            return True
        if sizes and self._own_sizes:
            sizes.move(self._of_sizes(step))
        elif sizes:
            sizes.move(wide[0] * sizes.used)
            self._horizon.x_change[:] += wide[0] * sizes.x_per_share
        if sizes and self._budget:
            self._budget.moved[:] = -np.vdot(sizes.by_variable(sizes.sizing.cost), sizes.moved)
        self._horizon.x_change[coupling.idle] = 0
        return True

    def _correct(self, barrier: float, second_order: float, tolerance: float) -> None:
        for bounds in self._bounds_of_parts:
            bounds.aim(barrier, second_order)
        self._descend(self._gradient(), self._own_gradient(), tolerance, probed=False)

    def _bounds(self, outliers: float = 0.0) -> StepBounds:
        found = super()._bounds(outliers)
        if outliers and (sizes := self._sizes):
            sizes.bounds.taken = sizes.bounds.moved * self._horizon.step_lengths
            if self._budget:
                spent = np.vdot(sizes.by_variable(sizes.sizing.cost), sizes.bounds.taken[0])
                self._budget.taken = np.array([-spent])
        for bounds in self._bounds_of_parts:
            found = bounds.joined(found)
        return found

    def _advance(self, primal: float, dual: float, barrier: float) -> None:
        super()._advance(primal, dual, barrier)
        for part in self._parts:
            part.advance(primal, dual, barrier)
        if self._budget:
            self._budget.advance(self._unspent, dual, barrier)

    def _soc_decrease(self, storage: Storage, e: Array) -> Array:
        if not (sizes := self._sizes):
            return super()._soc_decrease(storage, e)
        decrease = super()._soc_decrease(storage, e + (storage.initial * sizes.stored)[:, None])
        return np.where(sizes.sizing.follows[:, None], sizes.x, decrease)

    def _least(self, price: Array) -> float:
        coupling, storage, sizes = self.coupling, self._problem.storage, self._sizes
        if not isinstance(coupling, Bordered):
            return super()._least(price)
        periods, limits = self._problem.periods, self._network.records.limits["multiplier"]
        c, d, e, c_cost, d_cost, terminal = (
            from_blocks(self._horizon.states[name], periods)
            for name in ("c", "d", "e", "c_cost", "d_cost", "terminal_weight")
        )
        # The quadratic costs are no lower than their tangents.
        wear, missed = storage.weights * storage.wear[:, None], e - storage.target[:, None]
        by_p = storage.weights * storage.price[:, None] + 2 * wear * (d - c) - price
        slopes = np.array([c_cost - by_p, d_cost + by_p, 2 * terminal * missed])
        least = (
            storage.base_cost + (terminal * missed * (missed - 2 * e) - wear * (d - c) ** 2).sum()
        )
        own = from_blocks(limits[:, self._network.battery_limits[0] :], periods)
        own = own.reshape(-1, BATTERY_LIMITS, periods).swapaxes(0, 1) / storage.rating[:, None]
        value = stored_value(storage, slopes, own)
        costs = least_costs(storage, slopes, value)
        if not sizes:
            return float(least + costs.sum())
        sizing = sizes.sizing
        forced = (slopes[0] * storage.charge_max + slopes[1] * storage.discharge_max).sum(axis=1)
        costs = np.where(sizing.follows, [forced, 0 * forced], costs)
        dearer = self._budget.multiplier[0] if self._budget else 0.0
        least += (
            sizing.least(costs + (1 + dearer) * sizing.cost) + costs.sum(axis=0) @ ~sizing.candidate
        )
        return float(least - (dearer * sizing.budget if self._budget else 0.0))

    def schedule(self, gap: float) -> Schedule:
        found = super().schedule(gap)
        if peaks := self._peaks:
            cost = found.cost + peaks.cost(found.records.sources)
            found = replace(found, cost=cost, lagrangian=found.lagrangian + peaks.least())
        if sizes := self._sizes:
            shares = sizes.shares
            found = replace(found, cost=found.cost + sizes.sizing.capital(shares), sizes=shares)
        return found
