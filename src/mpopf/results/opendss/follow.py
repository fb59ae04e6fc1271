"""Let OpenDSS's own controllers act on a dispatch, from the saved state and on the case's clock."""

import numpy as np

from mpopf.case.case import Case, Dispatch
from mpopf.case.table import Array
from mpopf.readers.opendss.controls import controlled_devices
from mpopf.readers.opendss.elements import CONTROLS, enabled
from mpopf.readers.opendss.engine import HUNTING_ROUNDS, Engine, quoted
from mpopf.readers.opendss.library import DSSException
from mpopf.readers.opendss.run import SNAPSHOT
from mpopf.readers.opendss.state import SWITCHING, change_mode, position_commands, settle
from mpopf.results.opendss.circuit import saved_circuit
from mpopf.results.opendss.clock import solve_hours
from mpopf.results.opendss.curves import controllers_of
from mpopf.results.opendss.positions import Mover
from mpopf.results.opendss.set_points import load_set_points, set_points
from mpopf.results.replay import Followed

CONTROL_ROUNDS = 100


def follow(case: Case, dispatch: Dispatch) -> Followed:
    periods, earlier = case.profiles.periods, case.earlier_positions
    with saved_circuit(case.feeder) as running:
        if running.run.delayed and case.committed:  # actions may be waiting from those periods
            (case, before), earlier = case.committed(), None
            dispatch = Dispatch(
                np.hstack([before.pv, dispatch.pv]),
                np.hstack([before.batteries, dispatch.batteries]),
            )
        acting, mover = acting_commands(running, case), Mover(case.feeder, held=False)
        hours = solve_hours(case.profiles, running.run)
        load_set_points(running, set_points(running, case, dispatch), hours)
        moves = [] if earlier is None else mover.to(earlier[:, -1])
        running.dss.Text.Commands("\n".join([*acting, *moves]))
        # At the edge of its band, a controller acts as in the user's own run only at its tolerance.
        running.dss.Solution.Convergence(running.run.tolerance)
        hunting, positions = np.zeros(len(case.feeder.controls), bool), []
        for own in hours:
            for hour in own[:-1]:
                hunting |= _hunts(running, mover, hour)
                if not running.dss.CtrlQueue.QueueSize():
                    break
            hunting |= _hunts(running, mover, own[-1])
            positions.append(mover.read(running))
    return Followed(
        np.array(positions[-periods:]).T, tuple(sorted(case.feeder.controls.name[hunting]))
    )


def _hunts(running: Engine, mover: Mover, hour: float) -> Array | bool:
    """Solve one step. Returns whether each control never comes to rest."""
    running.set_time(hour)
    try:
        running.dss.Solution.SolveSnap()
    except DSSException:  # it gives up after so many rounds
        seen = []
        for _ in range(HUNTING_ROUNDS):
            running.control_round()
            seen.append(mover.read(running))
        running.dss.CtrlQueue.ClearQueue()
        return np.ptp(seen, axis=0) > 0
    return False


def acting_commands(running: Engine, case: Case) -> list[str]:
    """Commands that let the controllers of the feeder's controls and curves act, and no others.

    `running` is as saved, and these commands bring the controls back there. A script with no
    mode and no shapes has no run but its snapshot, so that is where its controls start.
    """
    feeder = case.feeder
    only_snapshot = not running.run.timed and all(len(one.p) == 1 for one in feeder.shapes.values())
    if not (running.run.timed or only_snapshot):  # its run would begin with a change of mode
        change_mode(running, SNAPSHOT, SWITCHING)
    moved = set(feeder.controls.name)
    own = {one.controller for one in controlled_devices(running) if one.row["name"] in moved}
    own.update(controllers_of(case))
    others = [name for pair in enabled(running, CONTROLS) if (name := ".".join(pair)) not in own]
    saved = [] if only_snapshot else position_commands(running, feeder.controls.name)
    if only_snapshot or others or feeder.sources.added.any():
        settle(running)
    else:
        running("MakeBusList")
    rounds = max(running.dss.Solution.MaxControlIterations(), CONTROL_ROUNDS)
    mode = running.run.control_mode.replace("off", "static")
    return [
        *(f"Edit {quoted(name)} enabled=no" for name in others),
        *saved,
        f"Set controlmode={mode} maxcontroliter={rounds} maxiterations=100",
    ]
