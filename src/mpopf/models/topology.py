"""What follows from a feeder's tree alone."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from mpopf.case.feeder import Feeder
from mpopf.case.table import Array
from mpopf.models.equations import block_matrix


def sum_below(parent: Array, values: Array) -> Array:
    """Over each bus's subtree, itself included."""
    total, above = np.append(0.0, values), np.append(0, parent + 1)  # 0 stands above the sources
    while above.any():  # doubles the reach each time
        total += np.bincount(above, total, len(above))
        above = above[above]
    return total[1:]


def sum_above(parent: Array, values: Array) -> Array:
    """Along each bus's path from its source, itself included."""
    total, above = np.append(0.0, values), np.append(0, parent + 1)
    while above.any():
        total += total[above]
        above = above[above]
    return total[1:]


def on_paths(parent: Array, buses: Array) -> Array:
    """Whether each bus lies between one of these and its source."""
    return sum_below(parent, np.bincount(buses, minlength=len(parent))) > 0


def island_of(parent: Array) -> Array:
    roots = parent < 0
    if not roots[1:].any():
        return np.zeros(len(parent), int)
    return sum_above(parent, np.where(roots, np.cumsum(roots) - 1, 0)).astype(int)


def grounded_impedance(feeder: Feeder) -> Array:
    """`branches.z`, with the all but infinite zero-sequence part of a delta winding made ordinary.

    The convex models hold power, not current, at each phase. The common-mode current that this
    leaves is tiny, but would make voltages without meaning across the true impedance.
    """
    z, behind = feeder.branches.z.copy(), feeder.buses.ungrounded
    left, values, right = np.linalg.svd(z[behind])
    values[:, 0] = np.where(values[:, 0] > 1e3 * values[:, 1], values[:, 1], values[:, 0])
    z[behind] = left * values[:, None] @ right
    return z


def no_load_voltage(feeder: Feeder) -> Array:
    """Phasors with no current flowing, [buses, K]."""
    count = len(feeder.buses)
    ratio = block_matrix(
        feeder.branches.ratio, np.arange(count), np.maximum(feeder.buses.parent, 0), count
    )
    source = np.zeros((count, feeder.phase_count), complex)
    source[feeder.sources.bus] = feeder.sources.voltage
    drop = sp.eye_array(source.size, format="csr") - ratio
    return spsolve(sp.csc_array(drop), source.ravel(), "NATURAL").reshape(source.shape)


def loops_in(feeder: Feeder) -> str:
    """The end of a refusal."""
    names = ", ".join(feeder.branches.name[feeder.buses.twin >= 0])
    return (
        f"but {feeder.name} has loops or joined sources, which these close: {names}. Open them, or "
        "use model ac with auto, tadmm-power or ddp"
    )
