"""The primal-dual iterate of the whole horizon, and Mehrotra's step from it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mpopf.case.table import Array
from mpopf.kernels.ddp import iteration as stages
from mpopf.kernels.ddp.battery import BATTERY, BATTERY_STATE, BATTERY_WORK
from mpopf.kernels.ddp.iteration import Horizon, Stage
from mpopf.kernels.ipm import net, newton
from mpopf.kernels.ipm.limit import StepBounds
from mpopf.kernels.runtime.allocation import allocate, allocate_unset
from mpopf.methods.ddp.coupling import coupling_of
from mpopf.methods.ddp.regularisation import Regularisation
from mpopf.methods.periods import network_of
from mpopf.methods.periods.blocks import from_blocks, to_blocks
from mpopf.methods.start import Start
from mpopf.methods.storage_step import best_schedule
from mpopf.models.problem import Operation, Problem
from mpopf.models.storage import Storage

FIRST_CHARGING = 0.5  # of the rating; discharging balances it, so both start inside their bounds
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

    @property
    def elastic_cost(self) -> float:
        return self.cost + self.penalty

    def converged(self, share: float) -> bool:
        """Whether it misses a limit, at the elastic optimum to within this share of its penalty."""
        close = abs(self.elastic_cost - self.lagrangian) < share * self.penalty
        return close and bool(np.isfinite(self.violation))


class Iterate:
    def __init__(self, problem: Problem, threads: int) -> None:
        self._problem, self._threads = problem, threads
        self._network = network = network_of(problem, threads, coupled=True)
        self.coupling = coupling = coupling_of(network)
        shape, batteries = problem.storage.low.shape, self._battery_records()
        self._horizon = Horizon(
            batteries,
            allocate_unset((network.blocks, shape[0]), BATTERY_STATE),
            allocate_unset((network.blocks, shape[0]), BATTERY_WORK),
            coupling.by_battery(coupling.e_change),
            np.empty(shape),
            np.empty((len(problem.inverters), shape[1])),
            np.empty((len(problem.inverters), shape[1])),
            np.ones(shape[0]),
            np.empty(shape),
            **{name: coupling.by_battery(one) for name, one in coupling.own._asdict().items()},
            figures=np.zeros((stages.FIGURES, problem.periods)),
        )
        concave = bool(network.records.inverters["damping"].any())
        self._regularisation = Regularisation(self._horizon.figures, concave)
        report = np.zeros((net.REPORT_ROWS, problem.periods))
        self._output = net.Output(np.empty(shape), np.empty(shape), report)
        scales, elastic = network.records.scales, network.records.elastic_count
        self._weight = shape[1] * (scales["weight"].sum() + scales["weight"][:elastic].sum())
        self._pending: dict[str, float] = {}  # a step that the next stage takes first

    def _battery_records(self) -> Array:
        storage, records = self._problem.storage, self._network.records
        batteries = allocate(storage.rating.shape, BATTERY)
        batteries["inverter"] = np.argsort(records.inverters["row"])[: len(batteries)]
        batteries["first_limit"], batteries["rating"] = self._network.battery_limits, storage.rating
        batteries["into"] = storage.charge_efficiency
        batteries["out"] = 1 / storage.discharge_efficiency
        batteries["retention"] = storage.retention
        batteries["cycling"], batteries["target"] = storage.cycling, storage.target
        records.settings["curvature"][:, batteries["inverter"]] = 2 * storage.wear[:, None]
        records.settings["slope"][:, batteries["inverter"]] = storage.price[:, None]
        return batteries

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
            "batteries": self._horizon.states,
            "figures": self._horizon.figures,
            "coupling": self.coupling.memory,
        }

    def restore(self, arrays: dict[str, Array]) -> None:
        for name, view in self.arrays().items():
            view[...] = arrays[name]

    def start(self, violation_price: float | None = None) -> float:
        """Returns the complementarity. With a price, limits that are missed start as missed.

        That start takes a few more iterations, but it cannot jam where no schedule meets them.
        """
        # A lossy battery starts by drawing its losses, which a huge one's network cannot carry.
        for charging in FIRST_CHARGING / 16 ** np.arange(4):
            complementarity = self._start(violation_price, charging)
            if not (self.collapsed.any() and self._problem.storage.lossy.any()):
                break
        return complementarity

    def _start(self, violation_price: float | None, charging: float) -> float:
        records, horizon, problem = self._network.records, self._horizon, self._problem
        columns = _first_states(problem.storage, problem.feeder.batteries.are_batteries, charging)
        for name, values in columns.items():
            horizon.states[name] = to_blocks(values)
        horizon.power[:], horizon.figures[:] = columns["d"] - columns["c"], 0
        kind, barrier, self._pending = stages.START, newton.FIRST_BARRIER, {}
        if violation_price:
            # The voltage limits share one weight. With less slack, each would cut a step short.
            nodes = self._problem.feeder.buses.phases.sum()
            kind, barrier = stages.START_EXCEEDING, violation_price * max(1, FIRST_SLACK * nodes)
            self._network.set_violation_price(violation_price)
        records.limits["multiplier"] = 0
        self._run(kind, barrier=barrier)
        return barrier * self._weight

    def resume(self, start: Start, complementarity: float) -> bool:
        """Start near an earlier solve, at this complementarity, if that had the same limits."""
        records, horizon, storage = self._network.records, self._horizon, self._problem.storage
        if start.multipliers is None or len(start.multipliers) != len(records.scales):
            return False
        columns = _states_near(storage, start)
        for name, values in columns.items():
            horizon.states[name] = to_blocks(values)
        horizon.power[:], horizon.figures[:], self._pending = columns["d"] - columns["c"], 0, {}
        horizon.start_p[:], horizon.start_q[:] = start.power.real, start.power.imag
        records.limits["multiplier"] = to_blocks(start.multipliers)
        self._run(stages.START_WARM, barrier=complementarity / self._weight)
        return not self.collapsed.any()

    def start_for_next(self, operation: Operation) -> Start:
        periods, states = self._problem.periods, self._horizon.states
        arrays = *(states[name] for name in "cde"), self._network.records.limits["multiplier"]
        return Start(
            operation.power,
            self._problem.device_prices(operation),
            *(from_blocks(one, periods).copy() for one in arrays),
        )

    @property
    def collapsed(self) -> Array:
        """The periods in which the last start or schedule had no power flow."""
        return self._output.report[net.CONVERGED] == 0

    def _run(self, kind: int, records: Any = None, **numbers: float) -> None:
        network, stage = (
            self._network,
            Stage(kind, **{key: float(value) for key, value in (self._pending | numbers).items()}),
        )
        if kind != stages.ADVANCE or self._pending:
            arguments = self._horizon, self.coupling.hessian, stage, self._output
            network.run_stage(self._threads, network.blocks, records or network.records, *arguments)
        self._pending = {}

    def _bounds(self, outliers: float = 0.0) -> StepBounds:
        """Batteries with this share of all power take shorter steps than the rest, if need be.

        Among thousands, some battery always meets a bound early. The networks are left with a small
        residual, which the next step takes up.
        """
        self._run(stages.RESPOND)
        horizon, rating = self._horizon, self._problem.storage.rating
        own, (primal, dual) = horizon.step_bounds.max(axis=1), horizon.figures[:2].max(axis=1)
        order = np.argsort(-own)
        others = own[order][rating[order].cumsum() > outliers * rating.sum()]
        primal = max(primal, others.max(initial=newton.TO_BOUNDARY))
        horizon.step_lengths[:] = primal / np.maximum(own, primal)
        return StepBounds(primal, dual, *horizon.figures[2:6].sum(axis=1))

    def step(self, complementarity: float, least: float, following: float) -> Step | None:
        """Aim no lower than `least`. Returns nothing if the numbers break down."""
        figures = self._horizon.figures
        for _ in range(newton.INERTIA_TRIES):
            self._run(stages.PREDICT, following=following)
            if not np.isfinite(figures[stages.RESIDUAL]).all():
                return None
            if self.coupling.factor() and self.coupling.solve(
                PREDICTOR_TOLERANCE * complementarity
            ):
                break
            self._regularisation.strengthen()
        else:
            return None
        bounds = self._bounds()
        target, second_order, length = newton.predicted(bounds)
        target = max(target, least, self._regularisation.centring * bounds.now)
        self._run(
            stages.CORRECT, barrier=target / self._weight, second_order=second_order, length=length
        )
        self.coupling.solve(CORRECTOR_TOLERANCE * bounds.now)
        bounds = self._bounds(OUTLIERS * (bounds.now > NO_OUTLIERS_BELOW * least))
        primal, dual, after = map(float, newton.step_lengths(bounds, target))
        if not np.isfinite(after):
            return None
        self._regularisation.after_step(primal)
        self._pending = {
            "primal": primal,
            "dual": dual,
            "barrier": newton.OFF_CENTRE * after / self._weight,
        }
        residual, price_change = figures[[stages.RESIDUAL, stages.PRICE_STEP]].max(axis=1)
        return Step(primal, dual, after, figures[stages.PENALTY].sum(), residual, price_change)

    def schedule(self, gap: float) -> Schedule:
        """`gap` is about how far the iterate is from the optimum.

        The barrier keeps a lossy battery charging and discharging slightly at once. Its state of
        charge is kept, and that is taken out. More than the barrier explains is left in.
        """
        self._run(stages.ADVANCE)
        storage, horizon, records = self._problem.storage, self._horizon, self._network.records
        c, d, e = (from_blocks(horizon.states[name], self._problem.periods) for name in "cde")
        soc_decrease = storage.decrease_along(np.clip(e, storage.low, storage.high))
        simultaneous = np.minimum(c, d) > 0.5 * gap**0.5 * storage.rating[:, None]
        horizon.power[:] = np.where(simultaneous, d - c, storage.power(soc_decrease))
        records = records._replace(
            **{name: getattr(records, name).copy() for name in self._network.changing}
        )
        self._run(stages.POWER_FLOW, records)
        power, report = self._output.power.copy(), self._output.report
        beyond = _beyond_ratings(storage, power, soc_decrease)
        least = best_schedule(storage, 0.0, -self._output.price, self._threads)[1]
        return Schedule(
            power,
            soc_decrease,
            float(report[net.COST].sum()) + storage.cost(power, soc_decrease),
            float(report[net.PENALTY].sum()),
            np.inf if self.collapsed.any() else max(report[net.VIOLATION].max(), beyond),
            float(report[net.BOUND].sum()) + least,
            report[net.CONCAVITY].copy(),
            records,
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


def _first_states(storage: Storage, is_battery: Array, charging: float) -> dict[str, Array]:
    """A battery's state of charge goes straight to where it must end."""
    periods, initial = storage.low.shape[1], storage.initial[:, None]
    last = np.clip(initial, storage.low[:, -1:], storage.high[:, -1:])
    e = initial + (last - initial) * np.arange(1, periods + 1) / periods
    e = np.clip(e, storage.low, storage.high)
    if not is_battery.all():  # a straight line would charge a vehicle that is away
        e[~is_battery] = np.mean(storage.take(~is_battery).with_reachable_limits().reachable(), 0)
    x, into = storage.decrease_along(e), storage.charge_efficiency[:, None]
    both = np.minimum(storage.charge_max, storage.discharge_max)
    c = np.where(storage.discharge_max > 0, charging * both, -x / into)
    return _states(storage, c, e)


def _states_near(storage: Storage, start: Start) -> dict[str, Array]:
    """The earlier states of charge, with as much simultaneous charge and discharge as then."""
    assert start.soc is not None and start.charging is not None and start.discharging is not None
    e = np.clip(start.soc, storage.low, storage.high)
    x, into = storage.decrease_along(e), storage.charge_efficiency[:, None]
    both = np.minimum(start.charging, start.discharging)
    c = np.where(storage.discharge_max > 0, np.maximum(-x / into, 0) + both, -x / into)
    return _states(storage, c * (storage.charge_max > 0), e)


def _states(storage: Storage, c: Array, e: Array) -> dict[str, Array]:
    x, into = storage.decrease_along(e), storage.charge_efficiency[:, None]
    terminal_weight = np.zeros(e.shape)
    terminal_weight[:, -1] = storage.terminal_weight
    return {
        "c": c,
        "d": (x + into * c) * storage.discharge_efficiency[:, None] * (storage.discharge_max > 0),
        "e": e,
        "c_max": storage.charge_max,
        "d_max": storage.discharge_max,
        "e_low": storage.low,
        "e_high": storage.high,
        "terminal_weight": terminal_weight,
    }
