"""A feeder with its taps and capacitors at the positions of each period."""

from dataclasses import replace

import numpy as np

from mpopf.case.controls import MATRICES, Varied, at_positions, moved_together
from mpopf.case.feeder import Feeder
from mpopf.case.table import Array, Table


def held_matrices(feeder: Feeder, buses: Array) -> Array:
    """[matrices, buses, K, K], in the order of `Varied`."""
    own = (getattr(feeder.branches, name)[buses] for name in MATRICES[:-1])
    return np.array([*own, feeder.buses.shunt[buses]])


def varied_by(feeder: Feeder, positions: Array) -> Varied:
    """`positions` is [controls, periods]."""
    steps, controls = feeder.steps, feeder.controls
    buses = np.unique(steps.bus)
    held = held_matrices(feeder, buses)
    found = np.empty((len(held), positions.shape[1], *held.shape[1:]), complex)
    for place, bus in enumerate(buses):
        own, alone = held[:, place], []
        for control in np.unique(steps.control[steps.bus == bus]):
            rows = np.flatnonzero((steps.bus == bus) & (steps.control == control))
            moved = (positions[control] != controls.held[control])[:, None, None]
            alone.append(
                np.where(moved, at_positions(steps, rows, positions[control]), own[:, None])
            )
        found[:, :, place] = moved_together(own, np.stack(alone, axis=1))
    return Varied(buses, *found)


def feeder_in(feeder: Feeder, varied: Varied, period: int) -> Feeder:
    def changed(table: Table, name: str) -> Array:
        values = getattr(table, name).copy()
        values[varied.buses] = getattr(varied, name)[period]
        return values

    branches = {name: changed(feeder.branches, name) for name in MATRICES[:-1]}
    return replace(
        feeder,
        buses=replace(feeder.buses, shunt=changed(feeder.buses, "shunt")),
        branches=replace(feeder.branches, **branches),
    )


def periods_alike(positions: Array) -> list[Array]:
    """The periods, in groups that have the same positions."""
    which = np.unique(positions.T, axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(which, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(which[order])) + 1)
