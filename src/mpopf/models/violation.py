"""How far a network's state is from its limits, and where."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mpopf.case.feeder import BASE_KVA, PHASE_NAMES, Feeder
from mpopf.case.table import Array
from mpopf.models.objective import Tariff
from mpopf.models.voltage_limits import VoltageLimits, with_unbalance_limit

KINDS = ("lower_voltage", "upper_voltage", "rating", "import", "export", "var_import", "var_export")
SOURCE_KINDS = KINDS[3:]
UNBALANCE = "unbalance"  # a further kind, where the study limits it
TIE = 1e-3  # periods that miss a limit this nearly alike count as equal, and the first is named


@dataclass(frozen=True)
class Violation:
    """In p.u. of voltage, of a line's rating or of the feeder's power."""

    excess: dict[str, Array]  # by kind; the last axis is the period, and NaN is no violation
    by_period: Array
    kind: str = ""  # of the worst
    period: int = 0
    description: str = ""
    place: int = 0  # the bus, or the source

    @property
    def amount(self) -> float:
        return float(self.by_period.max())


def imported_by_kind(kva: Array) -> Array:
    """What each of `SOURCE_KINDS` limits."""
    return np.array([kva.real, -kva.real, kva.imag, -kva.imag])


def violation(
    feeder: Feeder,
    limits: VoltageLimits,
    tariff: Tariff,
    size: Array,
    v_pu: Array,
    loading: Array,
    import_kva: Array,
    unbalance: Array = None,
) -> Violation:
    """`size` and `import_kva` are by source, `loading` and `unbalance` by bus."""
    buses, imported = feeder.buses, imported_by_kind(import_kva) / BASE_KVA
    if feeder.phase_count > 1:
        v_pu = np.where(buses.live[:, :, None], v_pu, np.nan)
    low, high = limits.low[limits.row], limits.high[limits.row]
    amounts = (
        low - v_pu,
        v_pu - high,
        loading - 1,
        *((imported - tariff.source_limits) / size[:, None]),
    )
    excess, periods = dict(zip(KINDS, amounts, strict=True)), v_pu.shape[-1]
    if np.isfinite(limits.unbalance):
        limited = with_unbalance_limit(feeder)[:, None]
        excess[UNBALANCE] = np.where(limited, unbalance - limits.unbalance, np.nan)
    worst = np.array(
        [np.fmax.reduce(one.reshape(-1, periods), initial=0) for one in excess.values()]
    )
    by_period = worst.max(axis=0)
    if not (amount := by_period.max()):
        return Violation(excess, by_period)
    row = worst.argmax() // periods
    kind, period = list(excess)[row], int(np.argmax(worst[row] >= (1 - TIE) * amount))
    values = excess[kind][..., period]
    place: Any = (*np.unravel_index(np.argmax(values == worst[row, period]), values.shape), period)
    bus = place[0]
    if kind.endswith("voltage"):
        phase = f" phase {PHASE_NAMES[place[1]]}" * (feeder.phase_count > 1)
        phase += " to the next" * bool(buses.ungrounded[bus])
        limit = (low if kind == "lower_voltage" else high)[place]
        what = (
            f"the {kind.replace('_', ' ')} limit {limit:g} p.u. at bus {buses.name[bus]}{phase} "
            f"in period {period + 1} ({v_pu[place]:.5f} p.u.)"
        )
    elif kind == UNBALANCE:
        what = (
            f"the unbalance limit {limits.unbalance:g} at bus {buses.name[bus]} in period "
            f"{period + 1} ({unbalance[place]:.5f})"
        )
    elif kind == "rating":
        what = (
            f"the rating of {feeder.branches.name[bus]} from bus {buses.name[buses.parent[bus]]} "
            f"to bus {feeder.shown_names[bus]} in period {period + 1} ({loading[place]:.2%})"
        )
    else:
        which, unit = SOURCE_KINDS.index(kind), "kvar" if kind.startswith("var") else "kW"
        what = (
            f"the {kind.replace('_', ' ')} limit "
            f"{BASE_KVA * tariff.source_limits[which, bus, period]:g} "
            f"{unit} at bus {feeder.shown_names[feeder.meters[bus]]} in period {period + 1} "
            f"({BASE_KVA * imported[which][place]:.6g} {unit})"
        )
    return Violation(excess, by_period, kind, period, what, int(bus))
