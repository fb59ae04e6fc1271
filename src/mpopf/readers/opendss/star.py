"""A transformer between three buses as three windings that meet at a star point."""

from itertools import product

import numpy as np
from scipy.linalg import block_diag

from mpopf.case.errors import InputError
from mpopf.case.table import Array
from mpopf.readers.opendss.engine import Engine

LEAST_PU = 1e-9  # stands for a leg without impedance


def star_legs(engine: Engine, name: str, whole: Array, star_kv: float) -> list[Array]:
    """Each winding's admittance over its conductors, and then the phases of the star point.

    `whole` is the active transformer's own, which the legs must add up to. What they leave, the
    magnetising branch and the windings' ties to ground, stays at the windings' terminals.
    """
    dss, phases = engine.dss.Transformers, engine.dss.CktElement.NumPhases()
    dss.Name(name)
    volts, resistance, turns, kva = [], [], [], []
    for winding in (1, 2, 3):
        dss.Wdg(winding)
        delta = dss.IsDelta() and phases > 1
        volts.append(1000 * dss.kV() * dss.Tap() / (1 if delta or phases == 1 else np.sqrt(3)))
        resistance.append(dss.R())
        kva.append(dss.kVA())
        turns.append((1, -1) if delta else (0,))
    pairs = np.array(engine.numbers("xscarray")[::-1])  # each without that winding
    z = (np.array(resistance) + 1j * (pairs.sum() / 2 - pairs)) / 100
    y = 1000 * kva[0] / phases / np.where(abs(z) < LEAST_PU, LEAST_PU, z)
    size = phases + 1
    own = block_diag(*3 * [np.ones((size, size))])
    for directions in product(*turns):  # which way a delta runs depends on the other windings
        across = [_across(phases, turn) / v for turn, v in zip(directions, volts, strict=True)]
        joint = np.hstack([each * one for each, one in zip(y, across, strict=True)])
        series = [each * one.T @ one for each, one in zip(y, across, strict=True)]
        left = whole - block_diag(*series) + joint.T @ joint / y.sum()
        if abs(left * (1 - own)).max() < 1e-6 * abs(whole * (1 - own)).max():
            break
    else:
        raise InputError(f"transformer.{name} has no star equivalent; model it as two transformers")
    legs = []
    for winding, one in enumerate(across):
        both = np.hstack([one, -np.eye(phases) / (1000 * star_kv)])
        legs.append(y[winding] * both.T @ both)
        rows = slice(size * winding, size * (winding + 1))
        legs[-1][:size, :size] += left[rows, rows]
    return legs


def _across(phases: int, turn: int) -> Array:
    """From a terminal's conductors to its coils: to the last in wye, to a neighbour in delta."""
    own, conductors = np.arange(phases), np.eye(phases + 1)
    return conductors[own] - conductors[(own + turn) % phases if turn else [phases] * phases]
