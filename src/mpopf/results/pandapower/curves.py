"""Let pandapower's own Q(V) model answer the voltages of a replay."""

from collections.abc import Callable

import numpy as np

from mpopf.case.case import Case, Dispatch
from mpopf.case.curves import points_of
from mpopf.case.table import Array
from mpopf.results.replay import Replay

MOST_ROUNDS = 60
AT_REST = 2e-5  # of a plant's rating


def with_controllers(
    replay: Callable[[Dispatch], Replay], case: Case, dispatch: Dispatch
) -> Replay:
    """From the dispatch's own var, in damped steps. Periods that never come to rest hold NaN."""
    rows = np.flatnonzero(case.on_curves & (case.feeder.pv.controller != ""))
    found, rating = replay(dispatch), case.feeder.pv.var_base[rows, :1]
    if not len(rows):
        return found
    step, before = np.full(case.profiles.periods, 0.5), np.inf
    for _ in range(MOST_ROUNDS):
        change = np.nan_to_num(_answers(case, rows, found.v_pu) - dispatch.pv[rows])
        off = (abs(change) / np.where(rating > 0, rating, 1)).max(axis=0)
        if off.max() < AT_REST:
            return found
        step, before, pv = np.where(off > before, step / 2, step), off, dispatch.pv.copy()
        pv[rows] += step * change * (off >= AT_REST)
        found = replay(dispatch := Dispatch(pv, dispatch.batteries))
    found.import_kva[..., before >= AT_REST] = np.nan
    return found


def _answers(case: Case, rows: Array, v_pu: Array) -> Array:
    """kW + j·kvar, saturated as a DERController does it."""
    from pandapower.control.controller.DERController import QModelQVCurve

    pv, q = case.feeder.pv.take(rows), np.empty((len(rows), case.profiles.periods))
    for row, (voltages, shares) in enumerate(map(points_of, pv.volt_var)):
        model = QModelQVCurve({"vm_points_pu": voltages, "q_points_pu": shares})
        q[row] = pv.var_base[row, 0] * model.step(v_pu[pv.bus[row], 0])
    kva = np.where(pv.kva_caps, pv.kva, np.inf)[:, None]
    p = np.minimum(pv.p_kw[:, None] * case.profiles.pv.take(rows).dense(), kva)
    room = np.where(pv.priority[:, None] == "watt", np.sqrt(kva**2 - p**2), kva)
    q = np.clip(q, -room, room)
    return np.minimum(p, np.sqrt(kva**2 - q**2)) + 1j * q
