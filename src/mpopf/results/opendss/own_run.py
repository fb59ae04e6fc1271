"""The untouched script's own run through time, which owes nothing to our reading of it."""

from dataclasses import replace

from mpopf.case.case import Case
from mpopf.readers.opendss.elements import enabled
from mpopf.readers.opendss.engine import TOLERANCES, Engine
from mpopf.readers.opendss.library import DSSException
from mpopf.readers.opendss.run import SHAPE_CLASSES
from mpopf.readers.opendss.shapes import SHAPED
from mpopf.readers.opendss.state import SWITCHING, change_mode
from mpopf.results.opendss.bands import band_notes
from mpopf.results.opendss.circuit import saved_circuit
from mpopf.results.opendss.curves import controllers_of
from mpopf.results.opendss.meters import Meters
from mpopf.results.replay import OwnRun


def own_run(case: Case) -> OwnRun | None:
    """A script that sets no mode is run in each for which it names a shape."""
    if case.feeder.origin.tool == "generated":
        return None
    with saved_circuit(case.feeder) as running:
        if running.run.timed:
            return _run(running, case)
        named = {
            key for _ in enabled(running, SHAPED) for key in SHAPE_CLASSES if running.value(key)
        }
    runs = []
    for mode in (key for key in SHAPE_CLASSES if key in named):
        with saved_circuit(case.feeder) as running:
            change_mode(running, mode, SWITCHING)
            running(f"Set controlmode={running.run.control_mode}")
            runs.append(_run(running, case))
    return replace(runs[0], others=tuple(runs[1:])) if runs else None


def _run(running: Engine, case: Case) -> OwnRun:
    solution, step_hours = running.dss.Solution, case.profiles.step_hours
    mode, meters, first = solution.ModeID().lower(), None, solution.DblHour()
    found = replace(OwnRun.blank("OpenDSS", case.feeder, case.profiles.periods), mode=mode)
    for _ in enabled(running, {"storage", "storagecontroller"}):
        running.dss.CktElement.Enabled(False)
    running(f"Set stepsize={step_hours * 3600:.12g}s number=1 demandinterval=no")
    # A solve without the controls would lift a volt-watt limit, so each step is solved only once.
    if curved := bool(controllers_of(case)):
        running(f"Set tolerance={TOLERANCES[1]} maxiterations=100")
    for period in range(case.profiles.periods):
        try:
            if mode == "peakday":  # each Solve of which starts at hour 0
                running.set_time((period + 1) * step_hours)
                solution.SolveSnap()
            else:
                solution.Solve()
        except DSSException:
            running("get hour")  # any command lifts the abort
            continue
        hour = first + period * step_hours if mode == "time" else None
        if solution.Converged() if curved else _solved_closely(running, hour):
            meters = meters or Meters(running, case.feeder)
            meters.read(found.flow, period)
            found.load_kva[period], found.pv_kva[period] = (
                sign * sum(running.solved_kva() for _ in enabled(running, kinds))
                for sign, kinds in ((1, {"load", "generator"}), (-1, {"pvsystem"}))
            )
        if mode == "time":
            running.set_time(first + (period + 1) * step_hours)
    found.flow.notes.extend(band_notes(running, case.feeder, found.flow))
    return found


def _solved_closely(running: Engine, hour: float | None) -> bool:
    """The same step once more at a fine tolerance, with the controls where they are."""
    solution = running.dss.Solution
    control_mode, iterations = solution.ControlMode(), solution.MaxIterations()
    if hour is not None:  # the clock has gone on already
        running.set_time(hour)
    running("Set controlmode=off maxiterations=100")
    solved = running.solve()
    solution.ControlMode(control_mode)
    solution.MaxIterations(iterations)
    solution.Convergence(running.run.tolerance)
    return solved
