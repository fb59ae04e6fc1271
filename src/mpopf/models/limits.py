"""The kinds of limit on a network. Each checks, tightens and describes itself."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mpopf.case.feeder import BASE_KVA, CONDUCTOR_NAMES
from mpopf.case.table import Array, Values
from mpopf.models.power_flow import Flow
from mpopf.models.voltage_limits import NO_CEILING, with_unbalance_limit

if TYPE_CHECKING:
    from mpopf.models.problem import Problem

Place = tuple[Any, ...]  # indices into a limit's values: the bus or source first, the period last
_PHASES = np.array(CONDUCTOR_NAMES, object)


class Limited(NamedTuple):
    """What the limits apply to, in a model's flow or in a tool's."""

    v_pu: Array  # [buses, K, periods]
    loading: Array  # [buses, periods]
    import_kva: Array  # [sources, periods]
    unbalance: Array | None = None  # [buses, periods]


@dataclass(frozen=True)
class Limit(ABC):
    """Values and bounds are in the units of the result's tables."""

    kind: str

    @abstractmethod
    def value(self, problem: "Problem", state: Limited) -> Array:
        """NaN where the limit does not apply."""

    @abstractmethod
    def bound(self, problem: "Problem") -> Array:
        """In the shape of the values."""

    def excess(self, problem: "Problem", state: Limited) -> Array:
        """In p.u. of voltage, of a line's rating or of the feeder's power."""
        return self.value(problem, state) - self.bound(problem)

    def per_pu(self, problem: "Problem", place: Place) -> Array | float:
        """How many units of its value one p.u. of excess is."""
        return 1.0

    @abstractmethod
    def tightened(self, problem: "Problem", margin: float) -> "Problem":
        """By so many p.u. of excess."""

    @abstractmethod
    def names(self, problem: "Problem", flow: Flow, place: Place) -> tuple[Array, Array | str]:
        """Of the elements at these places, and of their phases."""

    @abstractmethod
    def described(self, problem: "Problem", place: Place, value: Values) -> str: ...


class Voltage(Limit):
    @property
    def _is_lower(self) -> bool:
        return self.kind == "lower_voltage"

    def value(self, problem: "Problem", state: Limited) -> Array:
        if problem.feeder.phase_count == 1:
            return state.v_pu
        return np.where(problem.feeder.buses.live[:, :, None], state.v_pu, np.nan)

    def bound(self, problem: "Problem") -> Array:
        limits = problem.limits
        return (limits.low if self._is_lower else limits.high)[limits.row]

    def excess(self, problem: "Problem", state: Limited) -> Array:
        value, bound = self.value(problem, state), self.bound(problem)
        return bound - value if self._is_lower else value - bound

    def tightened(self, problem: "Problem", margin: float) -> "Problem":
        """A node without this limit gets none, as the solvers would not visit it."""
        low, high = problem.limits.low, problem.limits.high
        if self._is_lower:
            low = np.where(low > 0, low + margin, 0)
        else:
            high = np.where(high < NO_CEILING, high - margin, NO_CEILING)
        return replace(problem, limits=replace(problem.limits, low=low, high=np.maximum(high, low)))

    def names(self, problem: "Problem", flow: Flow, place: Place) -> tuple[Array, Array]:
        return problem.feeder.buses.name[place[0]], _PHASES[place[1]]

    def described(self, problem: "Problem", place: Place, value: Values) -> str:
        (bus, slot, period), buses = place, problem.feeder.buses
        phase = f" phase {CONDUCTOR_NAMES[slot]}" * (problem.feeder.phase_count > 1)
        phase += " to the next" * bool(buses.ungrounded[bus])
        return (
            f"the {self.kind.replace('_', ' ')} limit {self.bound(problem)[place]:g} p.u. at bus "
            f"{buses.name[bus]}{phase} in period {period + 1} ({value:.5f} p.u.)"
        )


class Rating(Limit):
    def value(self, problem: "Problem", state: Limited) -> Array:
        return state.loading

    def bound(self, problem: "Problem") -> Array:
        return np.ones((len(problem.feeder.buses), problem.periods))

    def excess(self, problem: "Problem", state: Limited) -> Array:
        return state.loading - 1

    def tightened(self, problem: "Problem", margin: float) -> "Problem":
        branches = problem.feeder.branches
        branches = branches.update(rating=branches.rating / (1 + margin))
        feeder = replace(problem.feeder, branches=branches)
        return replace(problem, case=replace(problem.case, feeder=feeder))

    def names(self, problem: "Problem", flow: Flow, place: Place) -> tuple[Array, Array]:
        bus, period = place
        worst = flow.loading[bus, :, period].argmax(axis=1)
        return problem.feeder.branches.name[bus], _PHASES[worst]

    def described(self, problem: "Problem", place: Place, value: Values) -> str:
        (bus, period), feeder = place, problem.feeder
        above = feeder.buses.name[feeder.buses.parent[bus]]
        return (
            f"the rating of {feeder.branches.name[bus]} from bus {above} "
            f"to bus {feeder.shown_names[bus]} in period {period + 1} ({value:.2%})"
        )


class Exchange(Limit):
    """On the power or the var through a source's meter, in one direction."""

    def value(self, problem: "Problem", state: Limited) -> Array:
        imported = state.import_kva.imag if self.kind.startswith("var") else state.import_kva.real
        return imported if self.kind.endswith("import") else -imported

    def bound(self, problem: "Problem") -> Array:
        return BASE_KVA * problem.tariff.source_limits[SOURCE_KINDS.index(self.kind)]

    def excess(self, problem: "Problem", state: Limited) -> Array:
        return super().excess(problem, state) / (BASE_KVA * problem.source_scale[:, None])

    def per_pu(self, problem: "Problem", place: Place) -> Array:
        return BASE_KVA * problem.source_scale[place[0]]

    def tightened(self, problem: "Problem", margin: float) -> "Problem":
        limits = problem.tariff.source_limits.copy()
        limits[SOURCE_KINDS.index(self.kind)] -= margin * problem.source_scale[:, None]
        return replace(problem, tariff=replace(problem.tariff, source_limits=limits))

    def names(self, problem: "Problem", flow: Flow, place: Place) -> tuple[Array, str]:
        return problem.feeder.shown_names[problem.feeder.meters[place[0]]], ""

    def described(self, problem: "Problem", place: Place, value: Values) -> str:
        (source, period), feeder = place, problem.feeder
        unit = "kvar" if self.kind.startswith("var") else "kW"
        return (
            f"the {self.kind.replace('_', ' ')} limit {self.bound(problem)[place]:g} {unit} at bus "
            f"{feeder.shown_names[feeder.meters[source]]} in period {period + 1} "
            f"({value:.6g} {unit})"
        )


class Unbalance(Limit):
    def value(self, problem: "Problem", state: Limited) -> Array:
        assert state.unbalance is not None
        return np.where(with_unbalance_limit(problem.feeder)[:, None], state.unbalance, np.nan)

    def bound(self, problem: "Problem") -> Array:
        return np.full((len(problem.feeder.buses), problem.periods), problem.limits.unbalance)

    def tightened(self, problem: "Problem", margin: float) -> "Problem":
        limit = max(problem.limits.unbalance - margin, problem.limits.unbalance / 2)
        return replace(problem, limits=replace(problem.limits, unbalance=limit))

    def names(self, problem: "Problem", flow: Flow, place: Place) -> tuple[Array, str]:
        return problem.feeder.buses.name[place[0]], ""

    def described(self, problem: "Problem", place: Place, value: Values) -> str:
        return (
            f"the unbalance limit {problem.limits.unbalance:g} at bus "
            f"{problem.feeder.buses.name[place[0]]} in period {place[1] + 1} ({value:.5f})"
        )


SOURCE_KINDS = "import", "export", "var_import", "var_export"  # as in `Tariff.source_limits`
UNBALANCE = "unbalance"
LIMITS: dict[str, Limit] = {
    one.kind: one
    for one in (
        Voltage("lower_voltage"),
        Voltage("upper_voltage"),
        Rating("rating"),
        *map(Exchange, SOURCE_KINDS),
        Unbalance(UNBALANCE),
    )
}
