"""An unbalanced feeder as the period solver holds it, for four periods.

A bus with k phases has n = 2k real numbers to a vector: each phasor's real and imaginary part.
Its unknowns w are its voltages V, then the prices y of its currents. Its subtree answers with
g + S·dw: what the voltages are worth to it, then the currents that it draws.
"""

from typing import Any, NamedTuple

from mpopf.kernels.jit import inline
from mpopf.kernels.lanes import Lanes
from mpopf.kernels.records import Record, Rows, record, skip

WIDE = 6  # a bus's real matrices have entry (i, j) at WIDE·i + j
_RANGES = (f"{end}_{kind}" for kind in ("load", "inverter", "rating") for end in ("first", "end"))
# V = ratio·V_parent - z·I, and the parent supplies back·I. `load_shunt` is not counted as losses.
BUS = record(
    **dict.fromkeys(
        ("parent", "island", "n", "metered", "first_node", "first_cell", *_RANGES), int
    ),
    size=float,
    bands=(int, 3),
    **dict.fromkeys(("ratio", "back", "z", "shunt", "load_shunt"), (float, WIDE * WIDE)),
)
# A leg lies between two of its bus's phases, or one and ground (`back` < 0).
LEG = record(phase=int, back=int, share=float)
LOAD = record(
    leg=LEG, **dict.fromkeys(("exponent_p", "exponent_q", "nominal", "low", "high"), float)
)
WIRING = record(count=int, legs=(LEG, 3))
# A conductor's current over its rating is by_current·I + by_voltage·V of `bus`, as complex rows.
RATING = record(bus=int, by_current=(float, WIDE), by_voltage=(float, WIDE))
POWER = record("p q slope_p slope_q")
SCRATCH_CELLS = 3 * (2 * WIDE) ** 2


class Net(NamedTuple):
    """One block of periods. The sums in `works` are zero between steps."""

    buses_count: int
    inverters_count: int
    nodes_count: int
    buses: Rows
    loads: Rows
    ratings: Rows
    inverters: Rows
    wirings: Rows
    states: Rows
    powers: Rows
    bands: Rows
    settings: Rows
    sources: Rows
    works: Rows
    voltage_limits: Rows  # upper, then lower, for each node
    rating_limits: Rows
    bounds: Rows
    scratch: Rows
    loss: Lanes


def work_cells(n: Any) -> Any:
    return 8 * n * n + 5 * n


@inline
def state_of(net: Net, bus: Record) -> Rows:
    """V, y and the branch's current I."""
    return skip(net.states, 6 * bus.first_node)


@inline
def work_of(net: Net, bus: Record) -> tuple[Rows, Rows, Rows, Rows]:
    """S and g; the step of V, y and I; and the matrix R that maps the parent's step into it."""
    m, first = 2 * bus.n, skip(net.works, bus.first_cell)
    return first, skip(first, m * m), skip(first, m * m + m), skip(first, m * m + 2 * m + bus.n)


@inline
def row_times(matrix: Rows, i: int, vector: Rows, count: int) -> Lanes:
    total = matrix[WIDE * i] * vector[0]
    for j in range(1, count):
        total += matrix[WIDE * i + j] * vector[j]
    return total


@inline
def column_times(matrix: Rows, j: int, vector: Rows, count: int) -> Lanes:
    total = matrix[j] * vector[0]
    for i in range(1, count):
        total += matrix[WIDE * i + j] * vector[i]
    return total


@inline
def dot(a: Rows, b: Rows, count: int) -> Lanes:
    total = a[0] * b[0]
    for i in range(1, count):
        total += a[i] * b[i]
    return total
