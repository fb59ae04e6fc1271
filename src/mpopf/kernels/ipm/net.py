"""What the interior-point method asks of a network, and the arrays that every network has."""

from collections.abc import Callable
from typing import Any, NamedTuple

from mpopf.kernels.ipm.limit import weighted_values
from mpopf.kernels.ipm.source import source_cost
from mpopf.kernels.runtime.jit import Out, inline
from mpopf.kernels.runtime.lanes import Lanes, maximum, spread
from mpopf.kernels.runtime.records import store

# The rows of a report. BINDING says that a limit shaped the solution.
COST, BOUND, VIOLATION, CONVERGED, CONVEX, BINDING, PENALTY, MARGIN_PRICE, CONCAVITY = range(9)
# What the period solver's first attempt tells the later ones.
NEXT_ATTEMPT, DISTURBANCE = 9, 10
REPORT_ROWS = 11


class Output(NamedTuple):
    """What a network reports. The columns are periods."""

    power: Out  # of each battery
    price: Out  # its marginal value to the network
    report: Out  # has the rows above


class Passes(NamedTuple):
    """A network's routines. Each but `net_of` takes the `Net` of one block of periods first.

    A Newton step is `factor` and any number of `resolve`, whose results add up. Both read the
    limits' gradients and the inverters' proposed steps, and write the change of the prices.
    """

    net_of: Callable[..., Any]  # (records, block, row of the factors, worker)
    start: Callable[..., None]  # no flow, and the price of energy everywhere
    free_step: Callable[..., Lanes]  # a whole Newton step without limits; returns the error left
    measure: Callable[..., None]  # write the value of each limit
    factor: Callable[..., Lanes]  # is positive where the pivots have the signs of a minimum
    resolve: Callable[..., None]  # with the stored factors
    advance: Callable[..., Lanes]  # by a primal and a dual step length; returns the error left
    violation: Callable[..., Lanes]  # the worst, in p.u.; negative inside all limits
    evaluate: Callable[..., None]  # write the cost, the Lagrangian and the batteries' prices
    price_vector: Callable[..., None]  # an inverter's price as a linear form in its bus's unknowns
    carry_up: Callable[..., None]  # such forms through one branch; see `ddp/hessian.py`
    close_loops: Callable[..., None]  # add to that Hessian what the network's loops change


@inline
def worse(error: Lanes, other: Lanes) -> Lanes:
    """Keeps a NaN on either side."""
    return maximum(other, error) + 0.0 * other


@inline
def report_costs(
    net: Any, cost: Lanes, devices: Lanes, interior: bool, first: int, output: Output
) -> None:
    """Write the cost and the Lagrangian. `cost` is that of losses and voltages, and `devices`
    is the inverters' part of the Lagrangian."""
    limits = penalty = margin_price = spread(0.0)
    if interior:
        limits, penalty, margin_price = weighted_values(net)
    lagrangian = cost + devices + limits
    for island in range(net.sources_count):
        source = net.sources[island]
        energy = source_cost(source)
        cost += energy
        lagrangian += source.buy * source.imported if interior else energy
    store(output.report, COST, first, cost)
    store(output.report, PENALTY, first, penalty)
    store(output.report, MARGIN_PRICE, first, margin_price)
    store(output.report, BOUND, first, lagrangian)
