"""The AC check on our own exact power flow, in place of the tool's."""

import numpy as np

from mpopf.models.power_flow import Phasors, flow_of
from mpopf.models.problem import Problem
from mpopf.results.replay import Replay

NATIVE = "native"


def native_replay(problem: Problem, phasors: Phasors, threads: int) -> Replay:
    feeder = problem.feeder
    flow = flow_of(feeder, phasors, threads=threads)
    hidden, failed = ~feeder.buses.phases | feeder.buses.internal[:, None], ~phasors.converged
    flow.v_pu[hidden] = flow.v_limited[hidden] = np.nan
    parts = (
        flow.v_pu,
        flow.v_limited,
        flow.sent[feeder.sources.bus],
        flow.loss_kw.sum(axis=(0, 1)),
        flow.loading.max(axis=1),
        flow.unbalance,
    )
    for values in parts if failed.any() else ():
        if values is not None:
            values[..., failed] = np.nan
    return Replay(NATIVE, *parts)
