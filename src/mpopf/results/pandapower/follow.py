"""Let pandapower's own tap controllers act on a dispatch."""

from typing import Any

import numpy as np
from pandapower import control
from pandapower.auxiliary import (
    ControllerNotConverged,
    LoadflowNotConverged,
    NetCalculationNotConverged,
)

from mpopf.case.case import Case, Dispatch
from mpopf.readers.pandapower.controls import TABLE
from mpopf.readers.pandapower.elements import every
from mpopf.readers.pandapower.net import Net, quiet
from mpopf.results.pandapower.power_flow import PowerFlow
from mpopf.results.pandapower.set_points import drawn_power, position_of
from mpopf.results.replay import Followed

MOST_ROUNDS, HUNTING_ROUNDS = 100, 8


def follow(case: Case, dispatch: Dispatch) -> Followed:
    controls, hunting = case.feeder.controls, set()
    positions = np.zeros((len(controls), case.profiles.periods))
    with quiet():
        flow = PowerFlow(case)
        if case.earlier_positions is not None:
            flow.move_taps(case.earlier_positions[:, -1])
        _add_controllers(flow.net, set(controls.name))
        for period in range(case.profiles.periods):
            drawn_kva = drawn_power(case, dispatch, slice(period, period + 1))
            seen: list = []

            def run(net: Net, drawn_kva: Any = drawn_kva, seen: Any = seen, **options: Any) -> None:
                seen.append(
                    [
                        net[table].at[index, column]
                        for table, index, column in map(position_of, controls.name)
                    ]
                )
                if not flow.write_voltages(drawn_kva, tuple(seen[-1])):
                    raise LoadflowNotConverged

            try:
                control.run_control(flow.net, max_iter=MOST_ROUNDS, run=run)
            except ControllerNotConverged:
                hunting |= set(controls.name[np.ptp(seen[-HUNTING_ROUNDS:], axis=0) > 0])
            except (LoadflowNotConverged, NetCalculationNotConverged):
                pass  # which the solve at these positions then finds too
            positions[:, period] = seen[-1]
    return Followed(positions, tuple(sorted(hunting)))


def _add_controllers(net: Net, names: set[str]) -> None:
    """Built anew from their numbers, since nothing of a file is run."""
    for one in every(net, TABLE):
        table, index = one.text("element"), int(one.number("number"))
        if f"{table}.{index}" not in names:
            continue
        options = {"side": one.text("side"), "element": table, "tol": one.number("tol", 1e-3)}
        options |= {"level": one.number("level", 0), "order": one.number("order", 0)}
        if one.text("kind") == "ContinuousTapControl":
            control.ContinuousTapControl(net, index, one.number("vm_set_pu"), **options)
        else:
            band, limit = (
                map(one.number, ("vm_lower_pu", "vm_upper_pu")),
                one.number("hunting_limit", 0),
            )
            control.DiscreteTapControl(
                net, index, *band, hunting_limit=int(limit) or None, **options
            )
