"""Replay a dispatch in OpenDSS, on the user's own circuit."""

import numpy as np

from mpopf.case.case import Case, Dispatch
from mpopf.readers.opendss.elements import enabled
from mpopf.results.opendss.circuit import original_circuit
from mpopf.results.opendss.meters import Meters
from mpopf.results.opendss.set_points import set_points
from mpopf.results.replay import Replay


def replay(case: Case, dispatch: Dispatch) -> Replay:
    periods, step_hours = case.profiles.periods, case.profiles.step_hours
    found = Replay.blank("OpenDSS", case.feeder, periods)
    with original_circuit(case.feeder) as running:
        points = set_points(running, case, dispatch)
        shape = running.dss.LoadShape
        for name, factor in points.shapes.items():
            running(f"New Loadshape.{name} npts={periods} interval={step_hours}")
            shape.Name(name)
            shape.PMult(np.nan_to_num(factor.real))
            shape.QMult(np.nan_to_num(factor.imag))
        running.dss.Text.Commands("\n".join(points.commands))
        meters = Meters(running, case.feeder)
        for period in range(periods):
            running.dss.Solution.DblHour((period + 1) * step_hours)
            if running.solve():
                meters.read(found, period)
    return found


def snapshot(case: Case) -> Replay:
    feeder = case.feeder
    if feeder.origin.tool == "generated":  # whose script holds no PV
        return replay(case, Dispatch.idle(case))
    found = Replay.blank("OpenDSS", feeder, 1)
    with original_circuit(feeder) as running:
        for _ in enabled(running, {"storage"}):
            running.dss.CktElement.Enabled(False)
        meters = Meters(running, feeder)
        if running.solve():
            meters.read(found, 0)
    return found
