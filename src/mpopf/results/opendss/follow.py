"""Let OpenDSS's own controllers act on a dispatch."""

import numpy as np

from mpopf.case.case import Case, Dispatch
from mpopf.readers.opendss.engine import HUNTING_ROUNDS
from mpopf.readers.opendss.library import DSSException
from mpopf.results.opendss.circuit import original_circuit
from mpopf.results.opendss.positions import Mover, acting_commands
from mpopf.results.opendss.power_flow import load_dispatch
from mpopf.results.replay import Followed


def follow(case: Case, dispatch: Dispatch) -> Followed:
    controls, hunting = case.feeder.controls, set()
    positions = np.zeros((len(controls), case.profiles.periods))
    with original_circuit(case.feeder) as running:
        load_dispatch(running, case, dispatch)
        mover, solution = Mover(case.feeder), running.dss.Solution
        first = (
            mover.to(case.earlier_positions[:, -1]) if case.earlier_positions is not None else []
        )
        running.dss.Text.Commands("\n".join([*first, *acting_commands(running, case.feeder)]))
        # At the edge of its band, a controller acts as in the user's own run only at its tolerance.
        solution.Convergence(running.tolerance)
        for period in range(case.profiles.periods):
            solution.DblHour((period + 1) * case.profiles.step_hours)
            try:
                solution.SolveSnap()
            except DSSException:  # it gives up after so many rounds
                seen = []
                for _ in range(HUNTING_ROUNDS):
                    running.control_round()
                    seen.append(mover.read(running))
                running.dss.CtrlQueue.ClearQueue()
                hunting |= set(controls.name[np.ptp(seen, axis=0) > 0])
            positions[:, period] = mover.read(running)
    return Followed(positions, tuple(sorted(hunting)))
