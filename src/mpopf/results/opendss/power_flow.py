"""Replay a dispatch in OpenDSS, on the user's own circuit."""

from functools import partial

from mpopf.case.case import Case, Dispatch
from mpopf.case.table import Array
from mpopf.readers.opendss.elements import enabled
from mpopf.results.opendss.bands import band_notes
from mpopf.results.opendss.circuit import original_circuit
from mpopf.results.opendss.curves import acting_alone, controllers_of, solve_with_curves
from mpopf.results.opendss.meters import Meters
from mpopf.results.opendss.positions import Mover
from mpopf.results.opendss.set_points import load_set_points, set_points
from mpopf.results.replay import Replay

SAME = 1e-5  # p.u., by which two voltages differ in one and the same power flow


def replay(case: Case, dispatch: Dispatch, near: Array | None = None) -> Replay:
    """Some load models jump at the edge of their band, and are then stable on either side of it."""
    two_flows = case.feeder.loads.jump.any()
    periods, step_hours = case.profiles.periods, case.profiles.step_hours
    found = Replay.blank("OpenDSS", case.feeder, periods)
    with original_circuit(case.feeder) as running:
        load_set_points(running, set_points(running, case, dispatch), step_hours)
        running.solve()
        running.dss.Text.Commands("\n".join(acting_alone(running, case)))
        acting = controllers_of(case)
        solve = partial(solve_with_curves, running, acting) if acting else running.solve
        meters, mover = Meters(running, case.feeder), Mover(case.feeder)
        for period in range(periods):
            for command in () if case.positions is None else mover.to(case.positions[:, period]):
                running(command)
            running.dss.Solution.DblHour((period + 1) * step_hours)
            if solve():
                meters.read(found, period)
            if (
                near is not None
                and two_flows
                and (abs(found.v_pu[..., period] - near[..., period]) > SAME).any()
            ):
                meters.start_from(near[..., period] / found.v_pu[..., period])
                if solve():
                    meters.read(found, period)
        found.notes.extend(band_notes(running, case.feeder, found))
    return found


def snapshot(case: Case) -> Replay:
    feeder = case.feeder
    if feeder.origin.tool == "generated":  # whose script holds no PV
        return replay(case, Dispatch.idle(case))
    found = Replay.blank("OpenDSS", feeder, 1)
    with original_circuit(feeder) as running:
        for _ in enabled(running, {"storage"}):
            running.dss.CktElement.Enabled(False)
        running.dss.Text.Commands("\n".join(acting_alone(running, case)))
        acting = controllers_of(case)
        if solve_with_curves(running, acting) if acting else running.solve():
            Meters(running, feeder).read(found, 0)
        found.notes.extend(band_notes(running, feeder, found))
    return found
