"""Where the feeder's own controllers put its taps and capacitors under a dispatch."""

import numpy as np

from mpopf.case.case import Dispatch
from mpopf.models.operating_point import power_flow
from mpopf.models.problem import Problem
from mpopf.results.replay import Followed
from mpopf.results.tools import tool_of

MOST_ROUNDS = 6


def followed(problem: Problem, dispatch: Dispatch) -> Followed:
    """The tool's run holds only the curves of an InvControl. Other plants with curves answer in
    our power flow, in turn with the controllers, until the positions stay."""
    case, feeder = problem.with_positions(None).case, problem.feeder
    tool, in_tool = (
        tool_of(feeder),
        (feeder.pv.controller != "") & (feeder.origin.tool == "opendss"),
    )
    if not (case.on_curves & ~in_tool).any():
        return tool.follow(case, dispatch)
    positions = None
    for _ in range(MOST_ROUNDS):
        phasors = power_flow(problem.with_positions(positions), dispatch)
        assert phasors.on_curves is not None
        given = np.where(phasors.converged, phasors.on_curves, dispatch.pv[case.on_curves])
        found = tool.follow(case, dispatch.answered(case, given))
        if positions is not None and np.allclose(positions, found.positions, atol=1e-3):
            break
        positions = found.positions
    return found
