"""A feeder with its taps and capacitors at the positions of each period."""

from dataclasses import replace

import numpy as np

from mpopf.case.controls import MATRICES, Varied, at_position, moved_together
from mpopf.case.feeder import Feeder
from mpopf.case.table import Array


def held_matrices(feeder: Feeder, buses: Array) -> Array:
    """[matrices, buses, K, K], in the order of `Varied`."""
    own = (getattr(feeder.branches, name)[buses] for name in MATRICES[:-1])
    return np.array([*own, feeder.buses.shunt[buses]])


def varied_by(feeder: Feeder, positions: Array) -> Varied:
    """`positions` is [controls, periods]."""
    steps, held = feeder.steps, feeder.controls.held
    buses = np.unique(steps.bus)
    found = np.repeat(held_matrices(feeder, buses)[:, None], positions.shape[1], axis=1)
    for place, bus in enumerate(buses):
        controls, base = np.unique(steps.control[steps.bus == bus]), found[:, 0, place].copy()
        rows = [np.flatnonzero((steps.bus == bus) & (steps.control == one)) for one in controls]
        distinct, which = np.unique(positions[controls].T, axis=0, return_inverse=True)
        for number, own in enumerate(distinct):
            moved = np.flatnonzero(own != held[controls])
            alone = [at_position(steps, rows[k], own[k]) for k in moved]
            found[:, which.ravel() == number, place] = moved_together(base, alone)[:, None]
    return Varied(buses, *found)


def feeder_in(feeder: Feeder, varied: Varied, period: int) -> Feeder:
    def changed(table: Array, name: str) -> Array:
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
