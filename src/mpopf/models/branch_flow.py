"""The single-phase models: `socp`, and `lindistflow` and `copperplate` with terms dropped.

A branch has an ideal ratio, after which the squared voltage is u, then its series impedance, into
which P + jQ flows with squared current ℓ.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from mpopf.case.table import Array
from mpopf.models.equations import Equations, scaled, selector
from mpopf.models.problem import Problem


@dataclass(frozen=True, eq=False)
class Lines:
    """Coefficients by bus, for the branch above it."""

    ratio2: Array  # u over the parent's v
    drop: Array  # v = u - 2 Re(conj(drop) (P + jQ)) + |z|² ℓ
    z: Array  # loses z ℓ
    y_parent: Array
    y_child: Array
    shunt: Array  # all admittance at the bus
    conductance: Array  # the part of it that counts as losses
    # [buses, 2 ends, 4]: squared current over squared rating, as coefficients of (u, ℓ, P, Q).
    loading: Array
    rated: Array


def lines_of(problem: Problem) -> Lines:
    return problem.structure.kept(_lines_of, problem, by=(problem.model,))


def _lines_of(problem: Problem) -> Lines:
    buses, branches = problem.feeder.buses, problem.feeder.branches
    wired, has_parent = problem.model.has_network, buses.parent >= 0
    ratio2 = np.where(wired & has_parent, abs(branches.ratio[:, 0, 0]) ** 2, 1)
    drop, y_parent, y_child, shunt = (
        wired * matrix[:, 0, 0]
        for matrix in (branches.z, branches.y_parent, branches.y_child, buses.shunt)
    )
    of_branches = y_child.copy()
    np.add.at(of_branches, buses.parent[has_parent], y_parent[has_parent])
    loading = np.zeros((len(buses), 2, 4))
    rated: Array = np.zeros(len(buses), bool)
    if wired and np.isfinite(branches.rating).any():
        # An end's current is a·I + b·V, for the series current and the voltage behind the ratio.
        ratio = np.sqrt(ratio2)
        a = np.column_stack([ratio, 1 + y_child * drop]) / branches.rating
        b = np.column_stack([y_parent / ratio, -y_child]) / branches.rating
        cross = 2 * a.conj() * b
        loading = np.stack([abs(b) ** 2, abs(a) ** 2, cross.real, -cross.imag], axis=2)
        rated = np.asarray(loading.any(axis=(1, 2)))
    z = drop * ~(branches.source_impedance | problem.approximate)
    shunt = shunt + of_branches
    return Lines(ratio2, drop, z, y_parent, y_child, shunt, of_branches.real, loading, rated)


def branch_flow(problem: Problem) -> Equations:
    """Each branch's (u, ℓ, P, Q) is the 2×2 block [[u, S], [conj S, ℓ]]; a source has only u."""
    lines, parent, size = lines_of(problem), problem.feeder.buses.parent, problem.power_scale
    count, has_parent = len(parent), parent >= 0
    has_cone = has_parent & (lines.z != 0) | lines.rated
    present = np.column_stack([np.ones(count, bool), has_cone, has_parent, has_parent])
    index = np.cumsum(present).reshape(count, 4) - 1
    units = np.ones(count), size**2, size / np.sqrt(2), size / np.sqrt(2)
    u, squared, p, q = (
        selector(np.flatnonzero(on), index[on, place], (count, present.sum()), unit[on])
        for place, (on, unit) in enumerate(zip(present.T, units, strict=True))
    )
    below = np.flatnonzero(has_parent)
    above = selector(below, parent[below], (count, count))
    flow = p + 1j * q
    v = u - 2 * scaled(lines.drop.conj(), flow).real + scaled(abs(lines.z) ** 2, squared)
    link_value = np.zeros((count, problem.periods))
    link_value[~has_parent] = abs(problem.source[:, 0]) ** 2
    rated = np.flatnonzero(lines.rated)
    ends = [
        sum(
            scaled(lines.loading[:, end, place], part)
            for place, part in enumerate((u, squared, p, q))
        )
        for end in range(2)
    ]
    at_parent = scaled(lines.y_parent.conj() / lines.ratio2, u)
    return Equations(
        bus=np.nonzero(present)[0],
        link=u - scaled(lines.ratio2, above @ v),
        link_value=link_value,
        link_bus=np.arange(count),
        supply=flow - above.T @ flow - scaled(lines.z, squared) - scaled(lines.shunt.conj(), v),
        voltage=v,
        sent=flow + at_parent,
        loss=scaled(lines.z.real, squared) + at_parent.real + scaled(lines.y_child.real, v),
        loading=sp.vstack([sp.csr_array(end)[rated] for end in ends], format="csr"),
        loading_node=np.tile(rated, 2),
        blocks={2: index[has_cone]} if has_cone.any() else {},
    )
