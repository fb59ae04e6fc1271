"""A case as every method sees it, per unit.

The `structure` is made once for a feeder, the data for each solve, the `settings` by the caller.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from mpopf.case.case import Case, Dispatch
from mpopf.case.controls import Varied
from mpopf.case.errors import InputError
from mpopf.case.feeder import BASE_KVA, Connected, Feeder
from mpopf.case.model import Model
from mpopf.case.table import Array, Selection
from mpopf.models.curves import Curves, curves_of
from mpopf.models.demand import Demand, Parts
from mpopf.models.inverters import Inverters, inverters_of
from mpopf.models.limits import Limited
from mpopf.models.objective import Tariff, tariff_of
from mpopf.models.power_flow import Flow
from mpopf.models.settings import Settings
from mpopf.models.sizing import Sizing
from mpopf.models.storage import Storage, storage_of
from mpopf.models.structure import Structure
from mpopf.models.topology import loops_in, sum_below
from mpopf.models.variants import feeder_in, periods_alike, varied_by
from mpopf.models.violation import Violation, violation
from mpopf.models.voltage_limits import VoltageLimits, voltage_limits_of

SMALLEST_SCALE = 1e-3  # of its island's, for a subtree with next to no load
USUAL_DEVIATION = 0.05  # p.u. of voltage


@dataclass(frozen=True, eq=False)
class Problem:
    case: Case
    structure: Structure
    settings: Settings
    model: Model
    tariff: Tariff
    storage: Storage
    limits: VoltageLimits
    source: Array  # phasors, [sources, K, periods]
    extra: Array | None = None  # constant power drawn beside the loads, [buses, K, periods]
    pinned: Dispatch | None = None  # set points that leave nothing to choose
    exceeding: bool = False  # the schedule sought may lie outside the network's limits
    whole: "Problem | None" = None  # of which it is a variant, and whose scales it keeps
    sizing: Sizing | None = None

    def __post_init__(self) -> None:
        if self.structure.feeder is not self.case.feeder:  # `replace` gave it another feeder
            object.__setattr__(self, "structure", Structure(self.case.feeder))

    @classmethod
    def of(cls, case: Case, structure: Structure | None = None) -> "Problem":
        """`structure` is that of an earlier problem on the same feeder."""
        if not case.model.holds_phases and case.feeder.phase_count > 1:
            raise InputError(
                f"model socp needs a single-phase or balanced feeder, and {case.feeder.name} is "
                "unbalanced; use model ac, sdp or lindistflow"
            )
        if case.feeder.meshed and case.model.convex:
            raise InputError(f"model {case.model} needs a tree, {loops_in(case.feeder)}")
        if not (structure and structure.feeder is case.feeder):
            structure = Structure(case.feeder)
        tariff, horizon = tariff_of(case), (case.profiles.periods, case.profiles.scenarios)
        storage = storage_of(case, tariff)
        limits = structure.kept(voltage_limits_of, case, by=(case.study, *horizon))
        data = case.model, tariff, storage, limits, case.source_voltage()
        return cls(case, structure, Settings.of(case.study), *data)

    def during(self, periods: Selection) -> "Problem":
        pinned = self.pinned
        return replace(
            self,
            case=self.case.during(periods),
            tariff=self.tariff.during(periods),
            storage=self.storage.take(slice(None), periods),
            limits=self.limits.during(periods),
            source=self.source[..., periods],
            extra=None if self.extra is None else self.extra[..., periods],
            pinned=pinned and pinned.during(periods),
        )

    @property
    def spans(self) -> bool:
        """Whether more than the stores ties its periods together."""
        tariff = self.tariff
        peak = tariff.demand_charge and not tariff.peak_price
        return bool(peak or self.sizing or self.storage.scenarios)

    def with_positions(self, positions: Array | None) -> "Problem":
        if positions is self.case.positions:
            return self
        return replace(self, case=replace(self.case, positions=positions))

    @cached_property
    def varied(self) -> Varied | None:
        positions = self.case.positions
        return None if positions is None else varied_by(self.feeder, positions)

    @cached_property
    def alike(self) -> list[Array]:
        """The periods, in groups that have one network."""
        positions = self.case.positions
        return [np.arange(self.periods)] if positions is None else periods_alike(positions)

    def as_in(self, period: int) -> "Problem":
        """With that period's network throughout."""
        if not self.varied:
            return self
        feeder = feeder_in(self.feeder, self.varied, period)
        return replace(self, case=replace(self.case, feeder=feeder, positions=None), whole=self)

    def variants(self) -> list[tuple[Array, "Problem"]]:
        """Each group of `alike`, and its own problem."""
        if not self.varied:
            return [(self.alike[0], self)]
        return [(periods, self.as_in(periods[0]).during(periods)) for periods in self.alike]

    def with_settings(self, **settings: Any) -> "Problem":
        return replace(self, settings=replace(self.settings, **settings))

    def with_study(self, **keys: Any) -> "Problem":
        """For keys that are read from the case later on. The data and settings stay."""
        study = self.case.study.model_copy(update=keys)
        return replace(self, case=replace(self.case, study=study))

    @property
    def feeder(self) -> Feeder:
        return self.case.feeder

    @property
    def periods(self) -> int:
        return self.case.profiles.periods

    @property
    def approximate(self) -> bool:
        return not self.model.has_losses

    @property
    def semidefinite(self) -> bool:
        """The relaxation of an unbalanced feeder, which only a general solver holds."""
        return self.model == Model.SDP and self.feeder.phase_count > 1

    @property
    def only_exact(self) -> str:
        """What it has that no relaxation holds, if anything."""
        if self.feeder.four_wire:
            return "a neutral of its own"
        if np.isfinite(self.limits.unbalance):
            return "unbalance_limit"
        return "the plants' curves" if self.curves else ""

    @cached_property
    def paid_to_lose(self) -> bool:
        """Whether the idle feeder's losses ever have a negative price."""
        tariff = self.tariff
        if not tariff.pays_for_losses(importing=False):
            return False
        return tariff.pays_for_losses(self.case.net_load_kw() > 0)

    @cached_property
    def inverters(self) -> Inverters:
        case = self.case
        if not (self.sizing or self.pinned):
            return self.structure.kept(inverters_of, case, by=(case.study, case.profiles.pv))
        inverters = inverters_of(case, self.pinned)
        if self.sizing and not self.pinned:  # a candidate's rating is only where its size starts
            rows, storage = np.flatnonzero(self.sizing.candidate), self.storage
            most = 2 * np.maximum(storage.charge_max, storage.discharge_max).max(axis=1)[rows, None]
            inverters.p_low[rows], inverters.p_high[rows] = -most, most
        return inverters

    @cached_property
    def curves(self) -> Curves | None:
        return curves_of(self.case)

    @property
    def _unvaried(self) -> Structure:
        return (self.whole or self).structure

    def to_nodes(self, elements: Connected) -> sp.coo_array:
        """[nodes, elements]: each node's part of an element's power, at the no-load voltages."""
        node, element, part = self._unvaried.parts(elements)
        return sp.coo_array((part, (node, element)), (self.feeder.buses.phases.size, len(elements)))

    def fixed_injections(self) -> tuple[Connected, Array]:
        """The plants that neither `inverters` nor `curves` hold, and the devices' base power."""
        held = self.case.on_curves.copy()
        held[self.inverters.plants] = True
        left = np.flatnonzero(~held)
        based = self.feeder.batteries.take(self.feeder.batteries.base_kw != 0)
        kva = np.vstack([self.case.pv_output(left), based.base_kw[:, None].repeat(self.periods, 1)])
        return Connected.joined(self.feeder.pv.take(left), based), kva / BASE_KVA

    def demand(self) -> Demand:
        if self.extra is None:
            return self._stated_demand
        extra = self.extra.reshape(-1, self.periods)
        return self._stated_demand.plus(Demand.of_table(Parts.whole(np.arange(len(extra))), extra))

    @cached_property
    def _stated_demand(self) -> Demand:
        feeder, profiles, loads = self.feeder, self.case.profiles, self.feeder.loads
        parts = self._unvaried.load_parts
        demand = Demand.of(parts, loads.p_kw / BASE_KVA, profiles.load_p)
        demand = demand.plus(Demand.of(parts, 1j * loads.q_kvar / BASE_KVA, profiles.load_q))
        if len(self.inverters.plants) < len(feeder.pv) or feeder.batteries.base_kw.any():
            plants, output = self.fixed_injections()
            demand = demand.plus(Demand.of_table(self._unvaried.parts(plants), -output))
        return demand

    @cached_property
    def power_scale(self) -> Array:
        """Roughly the most power that each bus's subtree handles. It scales every tolerance."""
        if self.whole:
            return self.whole.power_scale
        feeder, profiles = self.feeder, self.case.profiles
        loads, pv, batteries = feeder.loads, feeder.pv, feeder.batteries
        peaks = [
            abs(factors.curves).max(axis=1)[factors.curve_of]
            for factors in (profiles.load_p, profiles.load_q)
        ]
        own = self.structure.shunt_size.copy()
        for bus, kva in (
            (loads.bus, np.hypot(loads.p_kw * peaks[0], loads.q_kvar * peaks[1])),
            (pv.bus, self.case.pv_rating()),
            (batteries.bus, batteries.p_kw + abs(batteries.base_kw)),
        ):
            own += np.bincount(bus, kva, len(own)) / BASE_KVA
        if self.extra is not None:
            own += abs(self.extra).sum(axis=1).max(axis=1)
        size = sum_below(feeder.buses.parent, own)
        if feeder.meshed:  # power may go round a loop either way
            size = np.maximum(
                size,
                own.sum() * self.structure.on_loops * np.where(feeder.buses.parent < 0, 1, 0.1),
            )
        whole = np.where(size[feeder.sources.bus] > 0, size[feeder.sources.bus], 1.0)
        return np.maximum(size, SMALLEST_SCALE * whole[self.structure.island])

    @cached_property
    def source_scale(self) -> Array:
        return self.power_scale[self.feeder.sources.bus]

    @cached_property
    def cost_level(self) -> float:
        """What the feeder's whole size would cost over the horizon."""
        tariff = self.tariff
        level = abs(tariff.prices).max(axis=(0, 1)) + tariff.loss / 100
        deviation = tariff.deviation.sum() * len(self.limits.nodes) * USUAL_DEVIATION**2
        return float(np.maximum(level, 1e-2).sum() * self.source_scale.sum() + deviation)

    def relative(self, difference: float, cost: float) -> float:
        """A cost that is nearly zero counts as a thousandth of `cost_level`."""
        return difference / max(abs(cost), 1e-3 * self.cost_level)

    def soc_decrease(self, power: Array) -> Array:
        """From the batteries' stores, in the convex models."""
        if not self.storage.lossy.any():
            return power
        _, most_export, *_ = self.tariff.source_limits
        paid = (self.tariff.sell < 0) | np.isfinite(most_export).any()
        return self.storage.relaxed_soc_decrease(power, paid)

    def capital(self, sizes: Array | None) -> float:
        """The scaled cost of the candidates at these sizes."""
        return self.sizing.capital(sizes) if self.sizing and sizes is not None else 0.0

    def network_cost(self, flow: Flow) -> Array:
        """Scaled, by period."""
        return self.cost_at(self.import_kw(flow), flow.loss_kw.sum(axis=(0, 1)), flow.v_limited)

    def cost_at(self, import_kw: Array, loss_kw: Array, v_limited: Array) -> Array:
        cost, weight = (
            self.tariff.cost(import_kw / BASE_KVA, loss_kw / BASE_KVA),
            self.tariff.deviation,
        )
        return cost + weight * self.deviation(v_limited) if weight.any() else cost

    def deviation(self, v_limited: Array) -> Array:
        """Σ ((|V|² − 1)/2)² over the nodes that have voltage limits, by period."""
        v_pu = v_limited.reshape(-1, v_limited.shape[-1])[self.limits.nodes]
        return (((v_pu**2 - 1) / 2) ** 2).sum(axis=0)

    def device_prices(self, operation: "Operation") -> Array:
        """The nodal price at each battery, as the mean of its phases."""
        devices = self.feeder.batteries
        if self.feeder.phase_count == 1:
            return operation.price[devices.bus, 0]
        shares = devices.phases / devices.phases.sum(axis=1, keepdims=True)
        return np.einsum("jk,jkt->jt", shares, operation.price[devices.bus])

    def import_kw(self, flow: Flow) -> Array:
        return flow.sent[self.feeder.sources.bus].real.sum(axis=1)

    def violation_of(self, flow: Flow) -> Violation:
        import_kva = flow.sent[self.feeder.sources.bus].sum(axis=1)
        state = Limited(flow.v_limited, flow.loading.max(axis=1), import_kva, flow.unbalance)
        return violation(self, state)


@dataclass(frozen=True, eq=False)
class Operation:
    """The networks of all periods, as a model sees them."""

    flow: Flow
    power: Array  # of the inverters, per unit, [inverters, periods]
    price: Array  # scaled nodal prices, [buses, K, periods]
    slack: Array  # by period: the worst second eigenvalue over the first, among the cones
