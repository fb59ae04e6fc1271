"""The primal-dual iterate of the whole horizon, and Mehrotra's step from it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpopf.case.table import Array
from mpopf.kernels.ddp import iteration as stages
from mpopf.kernels.ddp.battery import BATTERY, BATTERY_STATE, BATTERY_WORK
from mpopf.kernels.ddp.iteration import Horizon, Stage
from mpopf.kernels.ipm import net, newton
from mpopf.kernels.ipm.limit import StepBounds
from mpopf.kernels.runtime.allocation import allocate, allocate_unset, copy_of
from mpopf.kernels.runtime.jit import Bound
from mpopf.methods.ddp.coupling import Coupling, coupling_of
from mpopf.methods.ddp.first_states import FIRST_CHARGING, first_states, states_near, states_towards
from mpopf.methods.ddp.regularisation import Regularisation, centring
from mpopf.methods.periods import network_of
from mpopf.methods.periods.blocks import from_blocks, to_blocks
from mpopf.methods.start import Start
from mpopf.methods.storage_step import best_schedule
from mpopf.models.problem import Operation, Problem
from mpopf.models.storage import Storage

# What the step along time may leave to gain, as a share of the complementarity.
PREDICTOR_TOLERANCE, CORRECTOR_TOLERANCE = 1e-3, 1e-4
OUTLIERS, NO_OUTLIERS_BELOW = 0.05, 300  # see `_bounds`; the last steps must leave no residual
FIRST_SLACK = 0.03  # of an elastic start, in squared voltage


@dataclass(frozen=True)
class Step:
    """Costs are scaled."""

    primal: float  # step lengths
    dual: float
    complementarity: float  # after it: about the gap, once the residuals are small
    penalty: float  # of the limits that were missed before it
    residual: float  # the largest in a limit's equation, before it
    price_change: float  # the largest at an inverter


@dataclass(frozen=True, eq=False)
class Schedule:
    """The iterate's set points in the model's own power flow, and what its multipliers prove."""

    power: Array
    soc_decrease: Array
    cost: float
    penalty: float
    violation: float  # infinite if a period has no power flow
    lagrangian: float  # its least value, if the problem is convex
    concavity: Array  # by period: how much lower that can be on the exact equations
    records: Any
    limit_prices: Callable[[], dict[str, Array]]
    sizes: Array | None = None

    @property
    def elastic_cost(self) -> float:
        return self.cost + self.penalty

    def converged(self, share: float) -> bool:
        """Whether it misses a limit, at the elastic optimum to within this share of its penalty."""
        close = abs(self.elastic_cost - self.lagrangian) < share * self.penalty
        return close and bool(np.isfinite(self.violation))


class Iterate:
    _most_centring = 1.0  # the highest share of the complementarity that a step aims at

    def __init__(self, problem: Problem, threads: int, kind: type[Coupling] | None = None) -> None:
        self._problem, self._threads, self._outliers = problem, threads, OUTLIERS
        self._is_battery = problem.feeder.batteries.are_batteries
        self._network = network = network_of(problem, threads, coupled=True)
        self.coupling = coupling = (kind or coupling_of)(network)
        shape, batteries = problem.storage.low.shape, self._battery_records()
        self._horizon = Horizon(
            batteries,
            allocate_unset((network.blocks, shape[0]), BATTERY_STATE),
            allocate_unset((network.blocks, shape[0]), BATTERY_WORK),
            coupling.by_battery(coupling.x_change),
            coupling.by_battery(coupling.e_change),
            np.empty(shape),
            np.empty((len(problem.inverters), shape[1])),
            np.empty((len(problem.inverters), shape[1])),
            np.zeros(len(Stage._fields)),
            np.ones(shape[0]),
            allocate_unset(shape, float),
            **{name: coupling.by_battery(one) for name, one in coupling.own._asdict().items()},
            figures=allocate((stages.FIGURES, problem.periods), float),
        )
        concave = bool(network.records.inverters["damping"].any())
        self._regularisation = Regularisation(self._horizon.figures, concave)
        report = np.zeros((net.REPORT_ROWS, problem.periods))
        self._output = net.Output(np.empty(shape), np.empty(shape), report)
        self._run_stage = self._bind(network.records)
        scales, elastic = network.records.scales, network.records.elastic_count
        self._weight = shape[1] * float(scales["weight"].sum() + scales["weight"][:elastic].sum())
        self._pending: dict[str, float] = {}  # a step that the next stage takes first

    def _battery_records(self) -> Array:
        storage, records = self._problem.storage, self._network.records
        batteries = allocate(storage.rating.shape, BATTERY)
        batteries["inverter"] = np.argsort(records.inverters["row"])[: len(batteries)]
        batteries["first_limit"], batteries["rating"] = self._network.battery_limits, storage.rating
        batteries["into"] = storage.charge_efficiency
        batteries["out"] = 1 / storage.discharge_efficiency
        batteries["target"], weights = storage.target, to_blocks(storage.weights[None])
        for name, cost in (("curvature", 2 * storage.wear), ("slope", storage.price)):
            records.settings[name][:, batteries["inverter"]] = weights * cost[:, None]
        return batteries

    @property
    def _storage(self) -> Storage:
        """At the iterate's sizes."""
        return self._problem.storage

    def arrays(self) -> dict[str, Array]:
        """All that a checkpoint must hold, as views."""
        self._run(stages.ADVANCE)
        records = self._network.records
        named = {name: getattr(records, name).view(np.uint8) for name in self._network.changing}
        named |= {
            name: records.limits[name] for name in ("slack", "multiplier", "excess", "unused_price")
        }
        return named | {
            "scales": records.scales,
            "screens": records.screens,
            "batteries": self._horizon.states,
            "figures": self._horizon.figures,
            "coupling": self.coupling.memory,
        }

    def restore(self, arrays: dict[str, Array]) -> None:
        for name, view in self.arrays().items():
            view[...] = arrays[name]

    def start(self, violation_price: float | None = None, power: Array | None = None) -> float:
        """Returns the complementarity. With a price, limits that are missed start as missed.

        That start takes a few more iterations, but it cannot jam where no schedule meets them.
        The batteries start near their `power`, if that is given and the network can carry it.
        """
        if power is not None:
            states = states_towards(self._storage, self._is_battery, power)
            complementarity = self._start(violation_price, states)
            if not self.collapsed.any():
                return complementarity
        # A lossy battery starts by drawing its losses, which a huge one's network cannot carry.
        for charging in FIRST_CHARGING / 16 ** np.arange(4):
            complementarity = self._start(violation_price, self._first_states(charging))
            if not (self.collapsed.any() and self._problem.storage.lossy.any()):
                break
        return complementarity

    def _start(self, violation_price: float | None, columns: dict[str, Array]) -> float:
        horizon = self._horizon
        for name, values in columns.items():
            horizon.states[name] = to_blocks(values)
        horizon.power[:], horizon.figures[:] = columns["d"] - columns["c"], 0
        kind, barrier, self._pending = stages.START, newton.FIRST_BARRIER, {}
        if violation_price:
            # The voltage limits share one weight. With less slack, each would cut a step short.
            nodes = self._problem.feeder.buses.phases.sum()
            kind, barrier = stages.START_EXCEEDING, violation_price * max(1, FIRST_SLACK * nodes)
            self._network.set_violation_price(violation_price)
        self._begin(kind, barrier)
        return barrier * self._weight

    def _first_states(self, charging: float) -> dict[str, Array]:
        return first_states(self._storage, self._is_battery, charging)

    def _begin(self, kind: int, barrier: float) -> None:
        self._network.screen_voltages(kind == stages.START)
        self._run(kind, barrier=barrier)

    def resume(self, start: Start, complementarity: float) -> bool:
        """Start near an earlier solve, at this complementarity, if that had the same limits."""
        records, horizon, storage = self._network.records, self._horizon, self._problem.storage
        if start.multipliers is None or len(start.multipliers) != len(records.scales):
            return False
        columns = states_near(storage, self._is_battery, start)
        for name, values in columns.items():
            horizon.states[name] = to_blocks(values)
        horizon.power[:], horizon.figures[:], self._pending = columns["d"] - columns["c"], 0, {}
        horizon.start_p[:], horizon.start_q[:] = start.power.real, start.power.imag
        records.limits["multiplier"] = multipliers = to_blocks(start.multipliers)
        self._network.screen_voltages(~np.any(multipliers[:, self._network.voltage_places], axis=2))
        self._run(stages.START_WARM, barrier=complementarity / self._weight)
        return not self.collapsed.any()

    def start_for_next(self, operation: Operation) -> Start:
        periods, states = self._problem.periods, self._horizon.states
        both = np.minimum(states["c"], states["d"])
        arrays = both, states["e"], self._network.records.limits["multiplier"]
        return Start(
            operation.power,
            self._problem.device_prices(operation),
            *(from_blocks(one, periods) for one in arrays),
        )

    @property
    def collapsed(self) -> Array:
        """The periods in which the last start or schedule had no power flow."""
        return self._output.report[net.CONVERGED] == 0

    def _bind(self, records: Any) -> Bound:
        arguments = records, self._horizon, self.coupling.hessian, self._output
        return self._network.run_stage.bind(*arguments)

    def _run(self, kind: int, records: Any = None, **numbers: float) -> None:
        """On the iterate's own records, unless a copy is given."""
        if kind != stages.ADVANCE or self._pending:
            self._horizon.stage[:] = Stage(kind, **self._pending | numbers)
            run_stage = self._bind(records) if records else self._run_stage
            run_stage(self._threads, self._network.blocks)
        self._pending = {}

    def _bounds(self, outliers: float = 0.0) -> StepBounds:
        """Batteries with this share of all power take shorter steps than the rest, if need be.

        Among thousands, some battery always meets a bound early. The networks are left with a small
        residual, which the next step takes up.
        """
        horizon, rating = self._horizon, self._problem.storage.rating
        figures = np.maximum.reduce(horizon.figures[: stages.FIRST_SUM], 1).tolist()
        figures += np.add.reduce(horizon.figures[stages.FIRST_SUM :], 1).tolist()
        self._figures = figures
        primal, own_primal = (
            max(figures[stages.PRIMAL], newton.TO_BOUNDARY),
            figures[stages.OWN_PRIMAL],
        )
        if outliers and own_primal > primal:
            own = np.maximum.reduce(horizon.step_bounds, 1)
            order = own.argsort()[::-1]
            power = rating[order].cumsum()
            primal = max(primal, float(own[order[power.searchsorted(outliers * power[-1])]]))
            horizon.step_lengths[:] = primal / np.maximum(own, primal)
        else:
            primal = max(primal, own_primal)
            horizon.step_lengths.fill(1.0)
        return StepBounds(primal, *figures[stages.DUAL : stages.PENALTY])

    def step(self, complementarity: float, least: float, update_load_slopes: bool) -> Step | None:
        """Aim no lower than `least`. Returns nothing if the numbers break down."""
        residuals, centre = self._horizon.figures[stages.RESIDUAL], complementarity / self._weight
        for _ in range(newton.INERTIA_TRIES):
            self._run(stages.PREDICT, following=update_load_slopes, centre=centre)
            if not math.isfinite(residuals.sum()):
                return None
            if self._predict(PREDICTOR_TOLERANCE * complementarity):
                break
            self._regularisation.strengthen()
        else:
            return None
        self._run(stages.RESPOND)
        bounds = self._bounds()
        target, second_order, length = newton.predicted(bounds)
        target = min(target, self._most_centring * bounds.now)
        target = max(target, least, centring(self._figures[stages.REGULARISATION]) * bounds.now)
        self._run(
            stages.CORRECT, barrier=target / self._weight, second_order=second_order, length=length
        )
        self._correct(target / self._weight, second_order, CORRECTOR_TOLERANCE * bounds.now)
        self._run(stages.RESPOND)
        bounds = self._bounds(self._outliers * (bounds.now > NO_OUTLIERS_BELOW * least))
        primal, dual, after = map(float, newton.step_lengths(bounds, target))
        if not math.isfinite(after):
            return None
        self._regularisation.after_step(primal)
        self._advance(primal, dual, newton.OFF_CENTRE * after / self._weight)
        reported = stages.PENALTY, stages.RESIDUAL, stages.PRICE_STEP
        return Step(primal, dual, after, *(self._figures[row] for row in reported))

    def _predict(self, tolerance: float) -> bool:
        return self.coupling.factor() and self.coupling.solve(tolerance)

    def _correct(self, barrier: float, second_order: float, tolerance: float) -> None:
        self.coupling.solve(tolerance)

    def _advance(self, primal: float, dual: float, barrier: float) -> None:
        self._pending = {"primal": primal, "dual": dual, "barrier": barrier}

    def _soc_decrease(self, storage: Storage, e: Array) -> Array:
        return storage.decrease_along(np.clip(e, storage.low, storage.high))

    def _least(self, price: Array) -> float:
        """The stores' part of the Lagrangian."""
        return best_schedule(self._problem.storage, 0.0, -price, self._threads)[1]

    def schedule(self, gap: float) -> Schedule:
        """`gap` is about how far the iterate is from the optimum.

        The barrier keeps a lossy battery charging and discharging slightly at once. Its state of
        charge is kept, and that is taken out. More than the barrier explains is left in.
        """
        self._run(stages.ADVANCE)
        storage, horizon, records = self._storage, self._horizon, self._network.records
        c, d, e = (from_blocks(horizon.states[name], self._problem.periods) for name in "cde")
        soc_decrease = self._soc_decrease(storage, e)
        simultaneous = np.minimum(c, d) > 0.5 * gap**0.5 * storage.rating[:, None]
        horizon.power[:] = np.where(simultaneous, d - c, storage.power(soc_decrease))
        records = records._replace(
            **{name: copy_of(getattr(records, name)) for name in self._network.changing}
        )
        self._run(stages.POWER_FLOW, records)
        power, report = self._output.power.copy(), self._output.report
        beyond = _beyond_ratings(storage, power, soc_decrease)
        least = self._least(self._output.price)
        return Schedule(
            power,
            soc_decrease,
            float(report[net.COST].sum()) + storage.cost(power, soc_decrease),
            float(report[net.PENALTY].sum()),
            np.inf if self.collapsed.any() else max(report[net.VIOLATION].max(), beyond),
            float(report[net.BOUND].sum()) + least,
            report[net.CONCAVITY].copy(),
            records,
            self._network.limit_prices(),
        )

    def operation(self, schedule: Schedule) -> Operation:
        return self._network.operation(schedule.records, np.ones(self._problem.periods, bool))


def _beyond_ratings(storage: Storage, power: Array, soc_decrease: Array) -> float:
    """How far, over its rating, a battery would have to charge or discharge beyond its bounds."""
    both = storage.simultaneous(power, soc_decrease)
    beyond = np.maximum(power + both - storage.discharge_max, both - power - storage.charge_max)
    beyond = np.maximum(beyond, storage.soc_decrease(power) - soc_decrease)
    lost = abs(soc_decrease - power) * ~storage.lossy[:, None]
    return float((np.maximum(beyond, lost) / storage.rating[:, None]).max(initial=0))
