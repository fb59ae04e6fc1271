"""Replay a dispatch in OpenDSS, on the user's own circuit."""

import numpy as np

from mpopf.case.case import Case, Dispatch
from mpopf.case.table import Array
from mpopf.readers.opendss.elements import enabled
from mpopf.readers.opendss.engine import Engine
from mpopf.readers.opendss.shapes import run_mode
from mpopf.results.opendss.circuit import original_circuit
from mpopf.results.opendss.meters import Meters
from mpopf.results.opendss.positions import Mover, position_commands
from mpopf.results.opendss.set_points import set_points
from mpopf.results.replay import OwnRun, Replay

SAME = 1e-5  # p.u., by which two voltages differ in one and the same power flow


def load_dispatch(running: Engine, case: Case, dispatch: Dispatch) -> None:
    points, shape, profiles = (
        set_points(running, case, dispatch),
        running.dss.LoadShape,
        case.profiles,
    )
    for name, factor in points.shapes.items():
        running(f"New Loadshape.{name} npts={profiles.periods} interval={profiles.step_hours}")
        shape.Name(name)
        shape.PMult(np.nan_to_num(factor.real))
        shape.QMult(np.nan_to_num(factor.imag))
    running.dss.Text.Commands("\n".join(points.commands))


def replay(case: Case, dispatch: Dispatch, near: Array = None) -> Replay:
    """Some load models jump at the edge of their band, and are then stable on either side of it."""
    two_flows = near is not None and case.feeder.loads.jump.any()
    periods, step_hours = case.profiles.periods, case.profiles.step_hours
    found = Replay.blank("OpenDSS", case.feeder, periods)
    with original_circuit(case.feeder) as running:
        load_dispatch(running, case, dispatch)
        meters, mover = Meters(running, case.feeder), Mover(case.feeder)
        for period in range(periods):
            for command in () if case.positions is None else mover.to(case.positions[:, period]):
                running(command)
            running.dss.Solution.DblHour((period + 1) * step_hours)
            if running.solve():
                meters.read(found, period)
            if two_flows and (abs(found.v_pu[..., period] - near[..., period]) > SAME).any():
                meters.start_from(near[..., period] / found.v_pu[..., period])
                if running.solve():
                    meters.read(found, period)
    return found


def own_run(case: Case) -> OwnRun:
    periods, step_hours = case.profiles.periods, case.profiles.step_hours
    found = OwnRun.blank("OpenDSS", case.feeder, periods)
    with original_circuit(case.feeder) as running:
        positions, mode = position_commands(running), run_mode(running)
        for _ in enabled(running, {"storage"}):
            running.dss.CktElement.Enabled(False)
        running(f"Set mode={mode} stepsize={step_hours * 3600}s number=1 controlmode=off")
        running.dss.Text.Commands("\n".join(positions))
        meters = Meters(running, case.feeder)
        for period in range(periods):
            running.dss.Solution.DblHour(running.hour + (period + 1) * step_hours)
            if running.solve():
                meters.read(found.flow, period)
                found.load_kva[period], found.pv_kva[period] = (
                    sign * sum(running.solved_kva() for _ in enabled(running, kinds))
                    for sign, kinds in ((1, {"load", "generator"}), (-1, {"pvsystem"}))
                )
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
