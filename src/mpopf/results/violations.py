"""The table of the limits that a schedule misses, as the AC check finds them."""

import numpy as np
import pandas as pd

from mpopf.case.feeder import BASE_KVA, CONDUCTOR_NAMES
from mpopf.methods.certificate import FEASIBLE
from mpopf.methods.solution import Solution
from mpopf.methods.status import Status
from mpopf.models.device_limits import device_violations
from mpopf.models.problem import Problem
from mpopf.models.violation import SOURCE_KINDS, UNBALANCE, imported_by_kind
from mpopf.results.replay import Replay
from mpopf.results.table_names import LATER_TABLES

_PHASES = np.array(CONDUCTOR_NAMES, object)


def violations_of(problem: Problem, solution: Solution, replay: Replay) -> pd.DataFrame:
    """Where the model is within a limit, the replay's own error is not listed."""
    assert solution.operation
    flow = solution.operation.flow
    feeder, limits, tariff = problem.feeder, problem.limits, problem.tariff
    import_kva, tolerance = replay.import_kva.sum(axis=1), problem.settings.ac_tolerance
    modelled, parts = problem.violation_of(flow).excess, []
    for kind, excess in problem.violation(*replay.limited).excess.items():
        place = np.nonzero(excess > np.where(modelled[kind] > FEASIBLE, 0, tolerance))
        row, period = place[0], place[-1]
        if kind.endswith("voltage"):
            bound = limits.low if kind == "lower_voltage" else limits.high
            name, phase = feeder.buses.name[row], _PHASES[place[1]]
            limit, value = bound[limits.row[place[:2]], period], replay.v_limited[place]
        elif kind == UNBALANCE:
            name, phase = feeder.buses.name[row], np.full(len(row), "", object)
            limit, value = limits.unbalance, replay.unbalance[place]
        elif kind == "rating":
            name = feeder.branches.name[row]
            phase = _PHASES[flow.loading[row, :, period].argmax(axis=1)]
            limit, value = 1.0, replay.loading[place]
        else:
            name, phase = feeder.shown_names[feeder.meters[row]], np.full(len(row), "", object)
            which = SOURCE_KINDS.index(kind)
            value = imported_by_kind(import_kva)[which][place]
            limit = BASE_KVA * tariff.source_limits[which, row, period]
        columns = period + 1, kind, name, phase, limit, value
        table = pd.DataFrame(dict(zip(LATER_TABLES["violations"], columns, strict=True)))
        parts.append(table.astype(LATER_TABLES["violations"]))
    if solution.status == Status.VIOLATED:
        rows = device_violations(problem, solution.dispatch(problem))
        table = pd.DataFrame(
            [(row.period + 1, row.kind, row.name, "", row.limit, row.value) for row in rows],
            columns=list(LATER_TABLES["violations"]),
        )
        parts.append(table.astype(LATER_TABLES["violations"]))
    return pd.concat(parts).sort_values("period", kind="stable", ignore_index=True)
