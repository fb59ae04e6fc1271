"""The limits on a network's state, and how far a state is from them."""

from dataclasses import dataclass, replace

import numpy as np

from mpopf.case.case import Case
from mpopf.case.errors import InputError, nearest
from mpopf.case.feeder import BASE_KVA, PHASE_NAMES, Feeder
from mpopf.case.table import Array
from mpopf.models.objective import Tariff

NO_CEILING = 10.0  # p.u.; stands for no upper voltage limit


@dataclass(frozen=True, eq=False)
class VoltageLimits:
    """Magnitudes. Nodes with the same limits share a row."""

    row: Array  # [buses, K]
    low: Array  # [rows, periods]
    high: Array

    def during(self, periods: slice) -> "VoltageLimits":
        return replace(self, low=self.low[:, periods], high=self.high[:, periods])


def voltage_limits_of(case: Case) -> VoltageLimits:
    """A source's bus has none: no schedule can change its voltage."""
    buses, periods = case.feeder.buses, case.profiles.periods
    free = buses.internal | (buses.parent < 0) | case.feeder.branches.source_impedance
    bands = np.where(buses.phases & ~free[:, None], (buses.v_min + 1j * buses.v_max)[:, None], 0)
    bands, row = np.unique(np.where(bands, bands, 1j * NO_CEILING), return_inverse=True)
    rows = [np.full(periods, band) for band in bands]
    for override in case.study.voltage_overrides:
        bus = _overridden_bus(case.feeder, override.bus, override.phase, free)
        if max(override.periods or [0]) > periods:
            raise InputError(
                f"voltage_overrides: period {max(override.periods or [0])} at bus "
                f"'{override.bus}' lies beyond the horizon's {periods}"
            )
        when = slice(None) if override.periods is None else np.array(override.periods, int) - 1
        for phase in np.flatnonzero(buses.phases[bus]):
            if override.phase in (None, PHASE_NAMES[phase]):
                band = rows[row[bus, phase]].copy()
                if override.min_pu is not None:
                    band.real[when] = override.min_pu
                if override.max_pu is not None:
                    band.imag[when] = override.max_pu
                row[bus, phase] = len(rows)
                rows.append(band)
    table = np.array(rows)
    if len(crossed := np.argwhere((table.real - table.imag).max(axis=1)[row] > 0)):
        name = buses.name[crossed[0, 0]]
        raise InputError(f"the lower voltage limit at bus '{name}' is above the upper one")
    if case.study.model == "copperplate":
        table[:] = 1j * NO_CEILING
    return VoltageLimits(row, table.real.copy(), table.imag.copy())


def _overridden_bus(feeder: Feeder, name: str, phase: str | None, free: Array) -> int:
    names = feeder.buses.name
    found = np.flatnonzero(names == (name if name in names else name.lower()))
    if not len(found):
        raise InputError(f"voltage_overrides: the feeder has no bus '{name}'{nearest(name, names)}")
    if free[found[0]]:
        raise InputError(f"voltage_overrides: bus '{name}' is a source; set source_voltage_pu")
    present = [PHASE_NAMES[slot] for slot in np.flatnonzero(feeder.buses.phases[found[0]])]
    if phase and phase not in present:
        raise InputError(
            f"voltage_overrides: bus '{name}' has no phase {phase}{nearest('', present)}"
        )
    return int(found[0])


@dataclass(frozen=True)
class Violation:
    """In p.u. of voltage, of a line's rating or of the feeder's power."""

    by_period: Array
    description: str  # of the worst

    @property
    def amount(self) -> float:
        return float(self.by_period.max())


def violation(
    feeder: Feeder,
    limits: VoltageLimits,
    tariff: Tariff,
    size: Array,
    v_pu: Array,
    loading: Array,
    import_kw: Array,
) -> Violation:
    """`size` and `import_kw` are by source, `loading` by bus. NaN counts as no violation."""
    buses, imported = feeder.buses, import_kw / BASE_KVA
    v_pu = np.where(buses.phases[:, :, None], v_pu, np.nan)
    low, high = limits.low[limits.row], limits.high[limits.row]
    excess = {
        "lower": low - v_pu,
        "upper": v_pu - high,
        "rating": loading - 1,
        "import": (imported - tariff.import_limit) / size[:, None],
        "export": (-imported - tariff.export_limit) / size[:, None],
    }
    periods = v_pu.shape[-1]
    worst = {
        kind: np.fmax.reduce(values.reshape(-1, periods), initial=0)
        for kind, values in excess.items()
    }
    kind = max(worst, key=lambda kind: worst[kind].max())
    if not worst[kind].any():
        return Violation(worst[kind], "")
    place = np.unravel_index(np.nanargmax(excess[kind]), excess[kind].shape)
    bus = place[0]
    if kind in ("lower", "upper"):
        phase = f" phase {PHASE_NAMES[place[1]]}" * (feeder.width > 1)
        what = (
            f"the {kind} voltage limit {(low if kind == 'lower' else high)[place]:g} p.u. at bus "
            f"{buses.name[bus]}{phase} in period {place[-1] + 1} ({v_pu[place]:.5f} p.u.)"
        )
    elif kind == "rating":
        what = (
            f"the rating of {feeder.branches.name[bus]} from bus {buses.name[buses.parent[bus]]} "
            f"to bus {buses.name[bus]} in period {place[-1] + 1} ({loading[place]:.2%})"
        )
    else:
        limit = BASE_KVA * (tariff.import_limit if kind == "import" else tariff.export_limit)
        what = (
            f"the {kind} limit {limit:g} kW at bus {buses.name[feeder.meters[bus]]} in period "
            f"{place[-1] + 1} ({abs(import_kw[place]):.6g} kW)"
        )
    return Violation(np.max(list(worst.values()), axis=0), what)
