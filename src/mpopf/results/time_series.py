"""Our reading of a feeder's own time series, beside its tool's run of them.

The AC check hands the tool our reading of the shapes, so it cannot find a misread. This can.
"""

from collections import Counter

import numpy as np
import pandas as pd

from mpopf.case.case import Case, Dispatch
from mpopf.case.feeder import BASE_KVA, Feeder
from mpopf.case.study import Horizon, Study
from mpopf.models.circuit import Circuit
from mpopf.models.power_flow import flow_of
from mpopf.readers.profiles import make_profiles
from mpopf.results.tools import tool_of

MOST_PERIODS = 96


def compare_over_time(feeder: Feeder) -> tuple[pd.DataFrame, str] | None:
    """A row for each period, and the tool's name, unless the tool cannot run them.

    The step is that of most shapes: on any other, OpenDSS samples a shape and we average it.
    """
    followed = [feeder.shapes[key] for key in (*feeder.loads.shape, *feeder.pv.shape) if key]
    varying = [shape for shape in followed if len(shape.p) > 1]
    steps = Counter(shape.step_hours or 1.0 for shape in varying).most_common(1)
    hours = steps[0][0] if steps else 1.0
    periods = min(max((len(shape.p) for shape in varying), default=1), MOST_PERIODS)
    study = Study(feeder=feeder.name, horizon=Horizon(periods=periods, hours=periods * hours))
    case = Case(study, feeder, make_profiles(study, feeder))
    if (theirs := tool_of(feeder).own_run(case)) is None:
        return None
    idle = Dispatch.idle(case)
    phasors = Circuit(feeder).solve(case.load_power(), idle.pv, idle.batteries, with_drawn=True)
    flow = flow_of(feeder, phasors)
    drawn = BASE_KVA * (phasors.voltage * np.conj(phasors.drawn)).sum(axis=(0, 1))
    powers = {
        "load": (drawn + idle.pv.sum(axis=0) + idle.batteries.sum(axis=0), theirs.load_kva),
        "pv": (idle.pv.sum(axis=0), theirs.pv_kva),
        "import": (
            flow.sent[feeder.sources.bus].sum(axis=(0, 1)),
            theirs.flow.import_kva.sum(axis=(0, 1)),
        ),
    }
    error = np.nan_to_num(abs(flow.v_limited - theirs.flow.v_limited)).max(axis=(0, 1))
    columns = {"hours": hours, "voltage_error_pu": np.where(phasors.converged, error, np.nan)}
    for key, pair in powers.items():
        for prefix, kva in zip(("", "tool_"), pair, strict=True):
            columns |= {f"{prefix}{key}_kw": kva.real, f"{prefix}{key}_kvar": kva.imag}
    return pd.DataFrame(columns, pd.RangeIndex(1, periods + 1, name="period")), theirs.flow.tool
