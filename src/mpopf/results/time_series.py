"""Our reading of a feeder's own time series, beside its tool's run of them.

The AC check hands the tool our reading of the shapes, so it cannot find a misread. This can.
"""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from mpopf.case.case import Case, Dispatch
from mpopf.case.feeder import BASE_KVA, Feeder
from mpopf.case.study import Horizon, Study
from mpopf.models.circuit import Circuit
from mpopf.models.curves import curves_of
from mpopf.models.power_flow import flow_of
from mpopf.models.variants import varied_by
from mpopf.readers.profiles import make_profiles
from mpopf.results.tools import tool_of

FEWEST_PERIODS, MOST_PERIODS = 96, 1440  # of a long series, on a large and on a small feeder
BUS_PERIODS = 20_000


def compare_over_time(feeder: Feeder) -> tuple[pd.DataFrame, str] | None:
    """A row for each period, and the tool's name, unless the tool cannot run them.

    The table's `attrs` hold the tool's `mode` and `notes`. Where the tool ran several modes, the
    table is of the nearest, and `other_modes` has the most kW by which each other one differs.
    """
    periods, hours = _horizon(feeder)
    study = Study(feeder=feeder.name, horizon=Horizon(periods=periods, hours=periods * hours))
    feeder = replace(feeder, pv=feeder.pv.update(reactive=False))
    case, tool = Case(study, feeder, make_profiles(study, feeder)), tool_of(feeder)
    if (first := tool.own_run(case)) is None:
        return None
    idle, varied = Dispatch.idle(case), None
    if case.control_mode == "follow":
        varied = varied_by(feeder, tool.follow(case, idle).positions)
    powers, source = (case.load_power(), idle.pv, idle.batteries), case.source_voltage()
    curves = curves_of(case) if feeder.origin.tool == "opendss" else None  # as the tool's run has
    phasors = Circuit(feeder).solve(
        *powers, varied=varied, source=source, with_drawn=True, curves=curves
    )
    idle = idle.answered(case, phasors.on_curves)
    flow = flow_of(feeder, phasors)
    assert phasors.drawn is not None
    drawn = BASE_KVA * (phasors.voltage * np.conj(phasors.drawn)).sum(axis=(0, 1))
    imported = flow.sent[feeder.sources.bus].sum(axis=(0, 1))
    runs = (first, *first.others)
    misses = [np.fmax.reduce(abs(one.flow.import_kva.sum(axis=(0, 1)) - imported)) for one in runs]
    theirs = runs[np.nan_to_num(misses, nan=np.inf).argmin()]
    pairs = {
        "load": (drawn + idle.pv.sum(axis=0) + idle.batteries.sum(axis=0), theirs.load_kva),
        "pv": (idle.pv.sum(axis=0), theirs.pv_kva),
        "import": (imported, theirs.flow.import_kva.sum(axis=(0, 1))),
    }
    error = np.nan_to_num(abs(flow.v_limited - theirs.flow.v_limited)).max(axis=(0, 1))
    columns = {"hours": hours, "voltage_error_pu": np.where(phasors.converged, error, np.nan)}
    for key, pair in pairs.items():
        for prefix, kva in zip(("", "tool_"), pair, strict=True):
            columns |= {f"{prefix}{key}_kw": kva.real, f"{prefix}{key}_kvar": kva.imag}
    table = pd.DataFrame(columns, pd.RangeIndex(1, periods + 1, name="period"))
    others = {one.mode: miss for one, miss in zip(runs, misses, strict=True) if one is not theirs}
    table.attrs = {"mode": theirs.mode, "other_modes": others, "notes": theirs.flow.notes}
    return table, theirs.flow.tool


def _horizon(feeder: Feeder) -> tuple[int, float]:
    """Periods and their hours: the run's own step, unless most shapes have a shorter one.

    On a longer step than a shape's, OpenDSS samples the shape and we average it.
    """
    keys = (*feeder.loads.shape, *feeder.pv.shape, *feeder.sources.shape)
    keys += (*feeder.sources.part_shapes.ravel(),)
    varying = [shape for key in keys if key and len((shape := feeder.shapes[key]).p) > 1]
    steps = Counter(shape.step_hours or 1.0 for shape in varying).most_common(1)
    common = steps[0][0] if steps else 1.0
    hours = min(common, feeder.run_step_hours or np.inf)
    spans = [
        one.hours[-1] + one.step_hours * (one.between == "hold")
        if one.hours
        else len(one.p) * (one.step_hours or 1.0)
        for one in varying
    ]
    span = max(spans, default=24.0 if feeder.run_step_hours else hours)
    most = int(np.clip(BUS_PERIODS // len(feeder.buses), FEWEST_PERIODS, MOST_PERIODS))
    if span / hours > most and not feeder.controls.acts.any():  # whose delays need the run's step
        hours = max(hours, common / max(int(most * common / span), 1))
    return min(math.ceil(span / hours - 1e-6), most), hours
