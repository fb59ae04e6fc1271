"""Let pandapower's own controllers act on a dispatch."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandapower import control
from pandapower.auxiliary import (
    ControllerNotConverged,
    LoadflowNotConverged,
    NetCalculationNotConverged,
)

from mpopf.case.case import Case, Dispatch
from mpopf.case.table import Array
from mpopf.readers.pandapower.characteristics import function_of
from mpopf.readers.pandapower.controllers import (
    MOVERS,
    SET_POINT,
    SHUNT,
    TABLE,
    numbers,
    position_of,
    values,
)
from mpopf.readers.pandapower.elements import Element, every
from mpopf.readers.pandapower.net import Net, quiet
from mpopf.results.pandapower.power_flow import PowerFlow
from mpopf.results.pandapower.set_points import SetPoints
from mpopf.results.replay import Followed

MOST_ROUNDS, HUNTING_ROUNDS = 100, 8


def follow(case: Case, dispatch: Dispatch) -> Followed:
    controls, earlier = case.feeder.controls, case.earlier_positions
    start = controls.held if earlier is None else earlier[:, -1]
    positions = np.repeat(start[:, None], case.profiles.periods, axis=1).astype(float)
    if not controls.acts.any():
        return Followed(positions, ())
    with quiet():
        controllers = Controllers(PowerFlow(case), case, start)
        for period in range(case.profiles.periods):
            positions[:, period] = controllers.settle(SetPoints.of(case, dispatch, [period]))
    return Followed(positions, tuple(sorted(controllers.hunting)))


class Controllers:
    """The net's own, built anew from their numbers in the net of `flow`, at these positions."""

    def __init__(
        self, flow: PowerFlow, case: Case, positions: Array, by_runpp: bool = False
    ) -> None:
        self._flow, self._names, net = flow, case.feeder.controls.name, flow.net
        self.hunting: set[str] = set()
        flow.move_taps(positions)
        curves: list[Any] = []
        built: dict[int, tuple[int, Array]] = {}  # each one's new index, and its elements that move
        for one in every(net, TABLE):
            if one.text("kind") in MOVERS:
                moves = np.isin([f"{one.text('element')}.{k}" for k in numbers(one)], self._names)
                if moves.any():
                    built[one.index] = _mover(net, one, moves).index, moves
            elif one.text("kind") == SET_POINT and (target := int(one.number("target"))) in built:
                index, moves = built[target]
                read = one.text("element"), one.text("column"), _own(numbers(one), moves)
                control.CharacteristicControl(
                    net,
                    "controller",
                    "object.vm_set_pu",
                    index,
                    *read,
                    len(curves),
                    one.number("tol"),
                    **_turn(one),
                )
                curves.append(function_of(one.cells))
        net["characteristic"] = pd.DataFrame({"object": pd.Series(curves, dtype=object)})
        self._by_runpp = by_runpp or bool(curves)  # a characteristic may read any of its results

    def settle(self, set_points: SetPoints) -> list[float]:
        """The positions at which they come to rest."""
        flow, seen = self._flow, list[list[float]]()

        def run(net: Net, **_: Any) -> None:
            seen.append(
                [net[table].at[k, column] for table, k, column in map(position_of, self._names)]
            )
            flow.move_taps(np.array(seen[-1]))
            if self._by_runpp:
                solved = flow.solve_one(set_points) is not None
            else:
                solved = flow.write_voltages(set_points)
            if not solved:
                raise LoadflowNotConverged

        try:
            control.run_control(flow.net, max_iter=MOST_ROUNDS, run=run)
        except ControllerNotConverged:
            self.hunting |= set(self._names[np.ptp(seen[-HUNTING_ROUNDS:], axis=0) > 0])
        except (LoadflowNotConverged, NetCalculationNotConverged):
            pass  # which the solve at these positions then finds too
        return seen[-1]


def _own(given: ArrayLike, moves: Array) -> Any:
    """For the elements that move: pandapower takes a number for one, and an array for more."""
    kept = np.broadcast_to(given, len(moves))[moves]
    return kept if len(kept) > 1 else kept[0].item()


def _turn(one: Element) -> dict[str, Any]:
    levels = values(one, "level").tolist()
    return {"order": one.number("order", 0), "level": levels if levels[1:] else levels[0]}


def _mover(net: Net, one: Element, moves: Array) -> Any:
    index, (lower, upper, set_point, tol) = (
        _own(numbers(one), moves),
        (
            _own(values(one, key), moves)
            for key in ("vm_lower_pu", "vm_upper_pu", "vm_set_pu", "tol")
        ),
    )
    options = _turn(one) | {"tol": np.nan_to_num(tol, nan=1e-3)}
    if one.text("kind") == SHUNT:
        options |= {
            "increment": one.number("increment"),
            "reset_at_init": one.flag("reset_at_init"),
        }
        return control.DiscreteShuntController(net, index, set_point, one.bus("watched"), **options)
    options |= {"side": one.text("side"), "element": one.text("element")}
    if one.text("kind") == "ContinuousTapControl":
        return control.ContinuousTapControl(net, index, set_point, **options)
    limit = int(one.number("hunting_limit", 0)) or None
    made = control.DiscreteTapControl(net, index, lower, upper, hunting_limit=limit, **options)
    # Its public attribute would replace the band, which the user may have set since.
    made._vm_set_pu = None if np.isnan(set_point).any() else set_point
    return made
