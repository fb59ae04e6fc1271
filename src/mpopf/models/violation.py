"""How far a network's state is from its limits, and where."""

from dataclasses import dataclass

import numpy as np

from mpopf.case.feeder import BASE_KVA, PHASE_NAMES, Feeder
from mpopf.case.table import Array
from mpopf.models.limits import VoltageLimits
from mpopf.models.objective import Tariff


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
