"""The voltage limits of each node in each period."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mpopf.case.case import Case
from mpopf.case.errors import InputError, nearest
from mpopf.case.feeder import PHASE_NAMES, PHASES, Feeder
from mpopf.case.table import Array, Selection

NO_CEILING = 10.0  # p.u.; stands for no upper voltage limit


@dataclass(frozen=True, eq=False)
class VoltageLimits:
    """Magnitudes. Nodes with the same limits share a row."""

    row: Array  # [buses, K]
    low: Array  # [rows, periods]
    high: Array
    unbalance: float = np.inf  # at the buses of `with_unbalance_limit`

    @cached_property
    def nodes(self) -> Array:
        """Those that have a limit, counted through [buses, K]."""
        stated = (self.high.min(axis=1) < NO_CEILING) | (self.low.max(axis=1) > 0)
        return np.flatnonzero(stated[self.row])

    def during(self, periods: Selection) -> "VoltageLimits":
        return replace(self, low=self.low[:, periods], high=self.high[:, periods])


def with_unbalance_limit(feeder: Feeder) -> Array:
    """Whether `unbalance_limit` applies at each bus."""
    buses = feeder.buses
    return (buses.live.sum(axis=1) == PHASES) & ~buses.internal & ~feeder.at_sources


def voltage_limits_of(case: Case) -> VoltageLimits:
    """A source's bus has none: no schedule can change its voltage."""
    buses, tree = case.feeder.buses, case.profiles.scenarios
    periods = tree.length if tree else case.profiles.periods
    free = buses.internal | case.feeder.at_sources
    bands = np.where(buses.live & ~free[:, None], (buses.v_min + 1j * buses.v_max)[:, None], 0)
    bands = bands * buses.limit_scale
    distinct, row = _distinct(np.where(bands, bands, 1j * NO_CEILING))
    rows = [np.full(periods, band) for band in distinct]
    for override in case.study.voltage_overrides:
        bus = _overridden_bus(case.feeder, override.bus, override.phase, free)
        if max(override.periods or [0]) > periods:
            raise InputError(
                f"voltage_overrides: period {max(override.periods or [0])} at bus "
                f"'{override.bus}' lies beyond the horizon's {periods}"
            )
        when = slice(None) if override.periods is None else np.array(override.periods, int) - 1
        for phase in np.flatnonzero(buses.live[bus]):
            if override.phase in (None, PHASE_NAMES[phase]):
                band = rows[row[bus, phase]].copy()
                if override.min_pu is not None:
                    band.real[when] = override.min_pu
                if override.max_pu is not None:
                    band.imag[when] = override.max_pu
                row[bus, phase] = len(rows)
                rows.append(band)
    table = np.tile(rows, len(tree)) if tree else np.array(rows)
    if (crossed := (table.real - table.imag).max(axis=1)[row] > 0).any():
        name = buses.name[np.argwhere(crossed)[0, 0]]
        raise InputError(f"the lower voltage limit at bus '{name}' is above the upper one")
    if not case.model.has_network:
        table[:] = 1j * NO_CEILING
    return VoltageLimits(row, table.real.copy(), table.imag.copy(), _unbalance_limit(case))


def _unbalance_limit(case: Case) -> float:
    """Beside a convex model, `envelopes` and `hosting.each` hold it in their own power flows."""
    if not (limit := case.study.unbalance_limit):
        return np.inf
    if case.feeder.phase_count == 1:
        raise InputError(
            f"unbalance_limit needs an unbalanced feeder, and {case.feeder.name} is "
            "single-phase or balanced"
        )
    if case.model.convex and not case.study.asks_for_room:
        raise InputError(f"model {case.model} cannot hold unbalance_limit; use model ac")
    return np.inf if case.model.convex else limit


def _distinct(values: Array) -> tuple[list[complex], Array]:
    """Those that occur, and each value's place among them. Most equal the one before."""
    flat, new = values.ravel(), np.ones(values.size, bool)
    new[1:] = flat[1:] != flat[:-1]
    seen: dict[complex, int] = {}
    places = np.array([seen.setdefault(one, len(seen)) for one in flat[new].tolist()])
    return list(seen), places[new.cumsum() - 1].reshape(values.shape)


def _overridden_bus(feeder: Feeder, name: str, phase: str | None, free: Array) -> int:
    names = feeder.buses.name
    found = np.flatnonzero(names == (name if name in names else name.lower()))
    if not len(found):
        raise InputError(f"voltage_overrides: the feeder has no bus '{name}'{nearest(name, names)}")
    if free[found[0]]:
        raise InputError(f"voltage_overrides: bus '{name}' is a source; set source_voltage_pu")
    present = [PHASE_NAMES[slot] for slot in np.flatnonzero(feeder.buses.live[found[0]])]
    if phase and phase not in present:
        raise InputError(
            f"voltage_overrides: bus '{name}' has no phase {phase}{nearest('', present)}"
        )
    return int(found[0])
