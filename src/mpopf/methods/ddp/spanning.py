"""The iterate of a problem with scenarios, sizes or peaks.

What touches a single battery is a border of its chain: see `bordered.py`. The few variables that
touch every battery are the peaks, the one size of hosting capacity and the budget's multiplier.
Each takes one more solve with the step along time, and they share a small Schur complement.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mpopf.case.table import Array
from mpopf.kernels.ddp import iteration as stages
from mpopf.kernels.ipm.limit import StepBounds
from mpopf.methods.ddp.bordered import SIZES, Bordered
from mpopf.methods.ddp.iterate import Iterate, Schedule
from mpopf.methods.ddp.peaks import Peaks, with_peak_limits
from mpopf.methods.ddp.sizes import Budget, Sizes
from mpopf.methods.ddp.storage_dual import SizingBound, stores_bound
from mpopf.methods.start import Start
from mpopf.models.problem import Problem
from mpopf.models.storage import Storage

# Most candidates shrink towards nothing. They would cut every step short, the predictor's too.
SIZE_OUTLIERS, SIZE_CENTRING = 0.2, 0.35
DISCOUNT = 0.3  # of the study's gap: see `Sizes.discount`
PROBE = 1e-3  # of a source's size: the move of its peaks by which their derivatives are found
PEAK_REACH, BUDGET_REACH = 0.02, 10.0  # of a source's size, and of the multiplier


class _Column(NamedTuple):
    """A wide variable's second derivatives with the step's variables, and with itself."""

    vector: Array
    curvature: float
    reach: float  # how far it may move, which magnifies the error of its column's solve


class SpanningIterate(Iterate):
    """Its *parts* are the peaks, the sizes and the budget, as far as the problem has them. The
    *wide* variables are those that touch every battery."""

    def __init__(self, problem: Problem, threads: int) -> None:
        tariff, sizing, storage = problem.tariff, problem.sizing, problem.storage
        peaked = tariff.demand_charge and not tariff.peak_price
        bordered = (sizing or storage.scenarios) and len(storage.rating)
        laid_out = with_peak_limits(problem) if peaked else problem
        super().__init__(laid_out, threads, Bordered if bordered else None)
        self._peaks = Peaks(self._network, problem) if peaked else None
        self._sizes: Sizes | None = None
        self._budget: Budget | None = None
        if sizing and isinstance(self.coupling, Bordered):
            self._sizes = Sizes(self._network, self._horizon, self.coupling, sizing)
            self._budget = Budget(self._sizes, problem) if np.isfinite(sizing.budget) else None
            bold = problem.model.convex and not sizing.together  # else such steps can go astray
            self._outliers, self._most_centring = (SIZE_OUTLIERS, SIZE_CENTRING) if bold else (0, 1)
            self._sizing_bound = SizingBound(sizing)
        self._parts = [one for one in (self._peaks, self._sizes, self._budget) if one]
        self._weight += sum(part.bounds.weight.sum() for part in self._parts)
        self._cost = np.array([problem.cost_level])  # of the last schedule

    def arrays(self) -> dict[str, Array]:
        named = super().arrays() | {"cost": self._cost}
        for number, part in enumerate(self._parts):
            named |= {
                f"values_{number}": part.values,
                f"slack_{number}": part.bounds.slack,
                f"multiplier_{number}": part.bounds.multiplier,
            }
        return named

    @property
    def _storage(self) -> Storage:
        storage, sizes = self._problem.storage, self._sizes
        return sizes.sizing.storage_at(storage, sizes.shares) if sizes else storage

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

    def _predict(self, tolerance: float) -> bool:
        for part in self._parts:
            part.restart()
        if self._sizes:
            gap = self._problem.settings.gap
            self._sizes.discount(DISCOUNT * gap / self._problem.relative(1.0, self._cost[0]))
        coupling = self.coupling
        if not (self._factor(coupling) if isinstance(coupling, Bordered) else coupling.factor()):
            return False
        gradient, own = self._gradient(), self._wide_gradient()
        wide = list(self._wide_columns())
        self._columns, curvature = [one.vector for one in wide], [one.curvature for one in wide]
        solved = [self._inverse_times(one.vector, tolerance / one.reach**2) for one in wide]
        self._solved = [one for one in solved if one is not None]
        if len(self._solved) < len(solved):
            return False
        crossed = [[np.vdot(a, b) for b in self._solved] for a in self._columns]
        self._schur = np.diag(curvature) - np.array(crossed)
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
        along = by_felt if by_x is None else by_x  # without borders, they are the same
        assert along is not None
        vector = -along if by_e is None else by_e - along
        vector[:-1] += self.coupling.retention * along[1:]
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
        if self._budget:
            self._of_sizes(vector)[:] += self._budget.gradient()
        return vector

    def _wide_gradient(self) -> Array:
        """By the wide variables. The budget's multiplier always meets its own equation."""
        parts: list[ArrayLike] = [self._peaks.gradient().ravel()] if self._peaks else []
        if self._sizes and not self._own_sizes:
            along = np.vdot(self._sizes.x_per_share, self._horizon.x_gradient)
            parts.append([self._sizes.gradient()[0].sum() + along])
        if self._budget:
            parts.append([0.0])
        return np.concatenate([[], *parts])

    def _wide_columns(self) -> Iterator[_Column]:
        if self._peaks:
            yield from self._peak_columns(self._peaks)
        if self._sizes and not self._own_sizes:
            yield self._common_column(self._sizes)
        if budget := self._budget:
            self._of_sizes(vector := self._vector())[:] = budget.costs
            reach = BUDGET_REACH * (1 + budget.bounds.multiplier[0])
            yield _Column(vector, budget.curvature, reach)

    def _peak_columns(self, peaks: Peaks) -> Iterator[_Column]:
        """Periods do not touch each other, so one probe serves all bills of a source."""
        coupling = self.coupling
        coupling.x_change[:] = coupling.e_change[:] = 0
        for source, size in enumerate(peaks.size[:, 0]):
            before, own = coupling.own.x_gradient.copy(), peaks.gradient()
            probe = np.zeros(own.shape)
            probe[source] = PROBE * size
            peaks.move(probe)
            self._run(stages.RESPOND)
            pull = (coupling.own.x_gradient - before) / (PROBE * size)
            curvatures = (peaks.gradient() - own)[source] / (PROBE * size)
            for bill, curvature in enumerate(curvatures):
                vector = self._vector(by_felt=pull * (peaks.bill_of[: len(pull), None] == bill))
                yield _Column(vector, curvature, PEAK_REACH * size)

    def _common_column(self, sizes: Sizes) -> _Column:
        """Its devices have no choice, so it moves their x and nothing else."""
        coupling = self.coupling
        assert isinstance(coupling, Bordered)
        x = 0 * coupling.x_change
        coupling.by_battery(x)[:] = sizes.x_per_share
        pull = coupling.own.x_curvature * x + coupling.networks_times(x)
        curvature = np.vdot(pull, x) + sizes.bounds.curvature[:, 0].sum()
        return _Column(self._vector(by_felt=pull), curvature, 1.0)

    def _inverse_times(self, right: Array, tolerance: float) -> Array | None:
        coupling = self.coupling
        if isinstance(coupling, Bordered):
            return coupling.inverse_times(right, tolerance)
        coupling.own.x_gradient[:], coupling.own.e_gradient[:] = 0, -right
        return coupling.e_change.copy() if coupling.solve(tolerance) else None

    def _descend(self, gradient: Array, own: Array, tolerance: float, probed: bool) -> bool:
        """Add Newton's step to the step so far. If the peaks were `probed`, that is taken back."""
        step = self._inverse_times(-gradient, tolerance)
        if step is None:
            self.coupling.x_change[:] = self.coupling.e_change[:] = 0
            return False
        right = -own - [np.vdot(column, step) for column in self._columns]
        schur = self._schur  # LAPACK's overhead would show on a small feeder with one peak
        wide = np.linalg.solve(schur, right) if len(right) > 1 else right / schur.ravel()
        for length, solved in zip(wide, self._solved, strict=True):
            step -= length * solved
        coupling, sizes = self.coupling, self._sizes
        if peaks := self._peaks:
            change, wide = wide[: peaks.values.size], wide[peaks.values.size :]
            peaks.move(change.reshape(peaks.values.shape) - probed * peaks.moved)
        coupling.write(step)
        if not isinstance(coupling, Bordered):
            return True
        if sizes and self._own_sizes:
            sizes.move(self._of_sizes(step))
        elif sizes:
            sizes.move(wide[0] * sizes.used)
            self._horizon.x_change[:] += wide[0] * sizes.x_per_share
        if self._budget:
            self._budget.follow()
        self._horizon.x_change[coupling.idle] = 0
        return True

    def _correct(self, barrier: float, second_order: float, tolerance: float) -> None:
        for part in self._parts:
            part.bounds.aim(barrier, second_order)
        self._descend(self._gradient(), self._wide_gradient(), tolerance, probed=False)

    def _bounds(self, outliers: float = 0.0) -> StepBounds:
        found = super()._bounds(outliers)
        if sizes := self._sizes:
            sizes.bounds.taken = sizes.bounds.moved * self._horizon.step_lengths
        if budget := self._budget:
            budget.follow()
            if outliers and budget.jams:
                return self._bounds()
        for part in self._parts:
            found = part.bounds.joined(found)
        return found

    def _advance(self, primal: float, dual: float, barrier: float) -> None:
        super()._advance(primal, dual, barrier)
        for part in self._parts:
            part.advance(primal, dual, barrier)

    def _soc_decrease(self, storage: Storage, e: Array) -> Array:
        if not (sizes := self._sizes):
            return super()._soc_decrease(storage, e)
        decrease = super()._soc_decrease(storage, e + (storage.initial * sizes.stored)[:, None])
        return np.where(sizes.sizing.follows[:, None], sizes.x, decrease)

    def _least(self, price: Array) -> float:
        """Without the candidates, whose part `schedule` adds."""
        if not isinstance(self.coupling, Bordered):
            return super()._least(price)
        least, self._at_caps = stores_bound(self._network, self._horizon.states, price)
        return least

    def schedule(self, gap: float) -> Schedule:
        found = super().schedule(gap)
        cost, lagrangian, shares = found.cost, found.lagrangian, None
        if peaks := self._peaks:
            cost, lagrangian = cost + peaks.cost(found.records.sources), lagrangian + peaks.least()
        if sizes := self._sizes:
            shares, concavity = sizes.shares, found.concavity.sum()
            cost += sizes.sizing.capital(shares)
            mixed = self._sizing_bound.raised(lagrangian - concavity, self._at_caps)
            lagrangian = max(lagrangian + sizes.sizing.least(self._at_caps), mixed)
        if self._budget and self._budget.exceeded:
            found = replace(found, violation=np.inf)
        self._cost[0] = cost if np.isfinite(cost) else self._cost[0]
        return replace(found, cost=cost, lagrangian=float(lagrangian), sizes=shares)
