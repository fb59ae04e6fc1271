"""Three-phase `lindistflow` and `copperplate`: the circuit, linearised at its no-load phasors.

On lines this is the usual form, in which phase voltages are taken to be 120° apart. Keeping the
angles makes it hold for every transformer connection too.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from mpopf.case.feeder import BASE_KVA, Feeder
from mpopf.case.table import Array, Selection
from mpopf.models.equations import Equations, block_matrix, scaled, selector
from mpopf.models.legs import as_limited, limited_voltages, unbalance_of
from mpopf.models.power_flow import Flow, Phasors
from mpopf.models.problem import Problem
from mpopf.models.topology import grounded_impedance


def linear_wires(problem: Problem) -> Feeder:
    """The feeder as these models see it. A copper plate has no impedance, shunt or rating."""
    feeder, wired = problem.feeder, problem.model.has_network
    branches = feeder.branches.update(z=grounded_impedance(feeder), source_impedance=False)
    if wired:
        return replace(feeder, branches=branches)
    branches = branches.update(z=0, y_parent=0, y_child=0, rating=np.inf)
    return replace(feeder, buses=feeder.buses.update(shunt=0), branches=branches)


def linear_flow(problem: Problem, phasors: Phasors) -> Flow:
    """What the maps of `linear_phases` give for these voltages and series currents."""
    feeder, rest = linear_wires(problem), problem.structure.no_load_voltage[:, :, None]
    branches, up, roots = feeder.branches, np.maximum(feeder.buses.parent, 0), feeder.sources.bus
    voltage = phasors.voltage
    entering = branches.ratio.transpose(0, 2, 1) @ phasors.current + branches.y_parent @ voltage[up]
    leaving = phasors.current - branches.y_child @ voltage

    def shunt_power(admittance: Array, side: Selection) -> Array:
        own, change = rest[side], (voltage - rest)[side]
        return own * (admittance @ voltage[side]).conj() + (admittance @ own).conj() * change

    at_parent = shunt_power(branches.y_parent, up)
    sent = rest[up] * (entering - branches.y_parent @ voltage[up]).conj() + at_parent
    sent[roots] = rest[roots] * phasors.current[roots].conj()
    loss = (at_parent + shunt_power(branches.y_child, slice(None))).real
    rating = branches.rating[:, :, None, None]
    loading = np.maximum(abs(entering) / rating[:, 0], abs(leaving) / rating[:, 1])
    limited = _magnitude(as_limited(feeder.buses, rest), as_limited(feeder.buses, voltage))
    unbalance = unbalance_of(voltage) if feeder.phase_count > 1 else None
    v_pu = _magnitude(rest, voltage)
    return Flow(v_pu, limited, BASE_KVA * sent, BASE_KVA * loss, loading, unbalance)


def _magnitude(rest: Array, voltage: Array) -> Array:
    """With its square linearised at `rest`."""
    return np.sqrt(np.maximum((rest.conj() * (2 * voltage - rest)).real, 0))


def linear_phases(problem: Problem) -> Equations:
    """The variables are the number 1, each node's change of voltage, and each series current."""
    feeder = linear_wires(problem)
    buses, branches, phase_count, count = (
        feeder.buses,
        feeder.branches,
        feeder.phase_count,
        len(feeder.buses),
    )
    own, up = np.arange(count), np.maximum(buses.parent, 0)
    bus = np.repeat(own, phase_count)
    nodes = np.flatnonzero(buses.phases)
    fed = nodes[buses.parent[bus[nodes]] >= 0]
    shape = count * phase_count, 1 + 2 * len(nodes) + 2 * len(fed)
    start = problem.structure.no_load_voltage.ravel()
    rest = selector(nodes, 0 * nodes, shape, start[nodes])
    change = _phasors(nodes, 1, shape, np.ones(len(nodes)))
    current = _phasors(fed, 1 + 2 * len(nodes), shape, problem.power_scale[bus[fed]])
    voltage = rest + change
    wires = branches.z, branches.y_parent, branches.y_child, buses.shunt
    z, y_parent, y_child, shunt = (block_matrix(one, own, own, count) for one in wires)
    ratio = block_matrix(branches.ratio, own, own, count)
    above = block_matrix(np.eye(phase_count) * (buses.parent >= 0)[:, None, None], own, up, count)

    def power(side: sp.csr_array, series: sp.csr_array, admittance: sp.csr_array) -> sp.csr_array:
        """V conj(series + admittance V) to first order, at the voltages that `side` picks."""
        at_rest = side @ start
        drawn = scaled(at_rest, (series + admittance @ side @ voltage).conj())
        return drawn + scaled((admittance @ at_rest).conj(), side @ change)

    here = sp.eye_array(count * phase_count, format="csr")
    taken, given = power(above, ratio.T @ current, y_parent), power(here, current, -y_child)
    drop = (change - ratio @ above @ change + z @ current)[nodes]
    value = _source_change(problem)[nodes]
    ends = ratio.T @ current + y_parent @ above @ voltage, current - y_child @ voltage
    rating = np.repeat(branches.rating, phase_count, axis=0).T.ravel()
    loading = scaled(1 / rating, sp.vstack(ends))
    rated = np.flatnonzero(abs(loading).sum(axis=1))
    shunt_only, limited = 0 * current, block_matrix(limited_voltages(buses), own, own, count)
    return Equations(
        bus=np.r_[0, np.repeat(bus[np.r_[nodes, fed]], 2)],
        link=sp.vstack([selector(own[:1], own[:1], (1, shape[1])), drop.real, drop.imag], "csr"),
        link_value=np.vstack([np.ones((1, problem.periods)), value.real, value.imag]),
        link_bus=np.r_[0, bus[nodes], bus[nodes]],
        supply=given - above.T @ taken - power(here, shunt_only, shunt),
        voltage=scaled(start.conj(), rest + 2 * change).real,
        limited=scaled((limited @ start).conj(), limited @ (rest + 2 * change)).real,
        sent=taken,
        loss=(power(above, shunt_only, y_parent) + power(here, shunt_only, y_child)).real,
        loading=loading[rated],
        loading_node=rated % (count * phase_count),
    )


def _phasors(nodes: Array, first: int, shape: tuple[int, int], unit: Array) -> sp.csr_array:
    """Each node's is two variables, its real and imaginary part, from the `first` on."""
    real = first + 2 * np.arange(len(nodes))
    return selector(nodes, real, shape, unit) + selector(nodes, real + 1, shape, 1j * unit)


def _source_change(problem: Problem) -> Array:
    """From the no-load phasors, [nodes, periods]. It is zero away from the sources."""
    feeder = problem.feeder
    change = np.zeros((len(feeder.buses), feeder.phase_count, problem.periods), complex)
    change[feeder.sources.bus] = problem.source - feeder.sources.voltage[:, :, None]
    return change.reshape(-1, problem.periods)
