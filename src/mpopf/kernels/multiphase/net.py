"""An unbalanced feeder as the solvers hold it, for eight periods.

A bus with k slots in use has n = 2k real numbers to a vector: each phasor's two parts.
Its unknowns w are its voltages V, then the prices y of its currents. Its subtree answers with
g + S·dw: the Lagrangian's gradient G in the voltages, then the currents J that it draws.

The linear models are the same equations, held at the no-load phasors.
"""

from typing import Any, NamedTuple

from mpopf.case.feeder import CONDUCTORS, PHASES
from mpopf.kernels.curve_law import CURVE_LAW
from mpopf.kernels.load_law import LAW
from mpopf.kernels.pairs import Pair, get, scale
from mpopf.kernels.runtime.jit import In, Out, inline
from mpopf.kernels.runtime.lanes import LANES, Lanes, every, spread
from mpopf.kernels.runtime.records import Record, Rows, cells, knowing, load, record, rows, skip

THREE_WIRE, WIDE = (
    2 * PHASES,
    2 * CONDUCTORS,
)  # n of the widest buses, without a neutral and with one
_KINDS = "load", "inverter", "rating", "tie", "curve"
_RANGES = (f"{end}_{kind}" for kind in _KINDS for end in ("first", "end"))
_PLACES = "number", "parent", "last_child", "island", "n", "first_node", "first_cell", "varying"
_FLAGS = "plain", "metered", "has_load_shunt"
# A leg lies between two of its bus's slots, or one and what its voltages refer to (`back` < 0).
LEG = record(phase=int, back=int, share=float)
# `upper` and `lower` place each phase's limits, which are on the squared voltage of its `limited`
# leg times its share. If a tap or a capacitor changes its `Matrices` from period to period,
# `varying` is their place among those that do, and else −1. `joined` marks the entries of its ratio
# that are not always zero, and on a `plain` branch the ratio is 1. `unbalance` places that limit.
BUS = record(
    **dict.fromkeys((*_PLACES, *_FLAGS, *_RANGES), int),
    **dict.fromkeys(("bands", "upper", "lower"), (int, PHASES)),
    unbalance=int,
    limited=(LEG, PHASES),
    joined=(int, WIDE),  # by row, a bit for each column
)
# Most buses of a real circuit have one phase. Their loops are so short that unrolling them pays.
of_one_phase = knowing(n=2)
# One end of a tie. Its unknowns are the 2n cells from `first`, and it adds `map`·w to their
# equations. Of its two ends, one `moves` them. `place` is that of its bus among the `loop_buses`.
TIE = record(first=int, n=int, moves=int, place=int, map=(float, WIDE * WIDE))
# `parent` is a place among these too. The widths count the unknowns of both buses, `stride` is the
# larger one, `first_row` counts those of earlier buses, and `first_cell` lies in the `transfers`.
_LOOP_FIELDS = "bus", "parent", "width", "width_above", "stride", "first_row", "first_cell"
LOOP_BUS = record(**dict.fromkeys(_LOOP_FIELDS, int))
LOAD = record(leg=LEG, **dict.fromkeys(LAW, float))
WIRING = record(count=int, legs=(LEG, PHASES))
# A plant that follows its curves. It senses the sum of its sensors' magnitudes, times their shares.
CURVE = record(law=CURVE_LAW, wiring=WIRING, sensors=WIRING)
# `curves.py` explains these. `p` and `q` are what it gives in the last solution.
CURVE_STATE = record("at kink side width pinned p q")
# A conductor's current over its rating is by_current·I + by_voltage·V of `bus`, as complex rows.
# Where they vary, both lie among the `varying_ratings`.
_ROW = float, (CONDUCTORS, 2)  # flat, it would be taken for lanes
RATING = record(bus=int, limit=int, varying=int, by_current=_ROW, by_voltage=_ROW)
# The limit's gradient `a` in the current, then what its elimination keeps.
RATING_CELLS = 3 * WIDE + 4
POWER = record("p q slope_p slope_q")
SCRATCH_CELLS = 3 * (2 * WIDE) ** 2


class Records(NamedTuple):
    """The arrays behind `Net`."""

    buses: In
    loads: In
    ratings: In
    inverters: In
    wirings: In
    scales: In
    matrices: In
    curves: In
    curve_points: In
    ties: In
    loop_buses: In  # those from the ties up to the roots, then the others from the batteries up
    states: In  # these have a row for each block of periods
    no_load: In  # laid out like the states
    varying: In
    varying_ratings: In
    tie_states: In
    powers: In
    offers: In
    curve_states: In
    bands: In
    settings: In
    sources: In
    limits: In
    screens: Out
    works: In  # and these for each set of factors that is kept
    rating_works: In
    steps: In
    responses: In
    tie_works: In
    scratch: In  # these for each worker
    trials: In
    transfers: In
    loss: In  # the weight of the losses, then that of the voltage deviation
    elastic_count: int
    on_loops_count: int
    linear: bool
    wide: int  # the stride of the `Matrices`: THREE_WIRE or WIDE
    unbalance_limit: float


class Net(NamedTuple):
    """One block of periods."""

    buses_count: int
    inverters_count: int
    sources_count: int
    limits_count: int
    elastic_count: int
    linear: bool
    tie_unknowns: int
    on_loops_count: int
    loop_buses_count: int
    ties_count: int
    loop_buses: Rows
    ties: Rows
    tie_states: Rows
    tie_works: Rows
    trials: Rows
    transfers: Rows
    matrices: Rows
    varying: Rows
    varying_ratings: Rows
    buses: Rows
    loads: Rows
    ratings: Rows
    inverters: Rows
    wirings: Rows
    scales: Rows
    points: Rows  # the states at which the equations are linearised
    states: Rows
    powers: Rows
    bands: Rows
    settings: Rows
    sources: Rows
    limits: Rows
    screens: Rows
    works: Rows
    rating_works: Rows
    steps: Rows
    responses: Rows
    scratch: Rows
    loss: Lanes
    deviation: Lanes
    deviates: bool
    wide: int
    unbalance_limit: float
    curves_count: int
    curves: Rows
    curve_points: Rows
    offers: Rows
    curve_states: Rows


@inline
def net_of(records: Records, block: int, factors: int, worker: int) -> Net:
    linearised_at = cells(records.no_load if records.linear else records.states, block)
    return Net(
        len(records.buses),
        len(records.inverters),
        records.sources.shape[1],
        len(records.scales),
        records.elastic_count,
        records.linear,
        records.tie_states.shape[1],
        records.on_loops_count,
        len(records.loop_buses),
        len(records.ties),
        rows(records.loop_buses, 0),
        rows(records.ties, 0),
        cells(records.tie_states, block),
        cells(records.tie_works, factors),
        cells(records.trials, worker),
        cells(records.transfers, worker),
        cells(records.matrices, 0),
        cells(records.varying, block),
        cells(records.varying_ratings, block),
        rows(records.buses, 0),
        rows(records.loads, 0),
        rows(records.ratings, 0),
        rows(records.inverters, 0),
        rows(records.wirings, 0),
        rows(records.scales, 0),
        linearised_at,
        cells(records.states, block),
        rows(records.powers, block),
        rows(records.bands, block),
        rows(records.settings, block),
        rows(records.sources, block),
        rows(records.limits, block),
        rows(records.screens, block),
        cells(records.works, factors),
        cells(records.rating_works, factors),
        cells(records.steps, factors),
        rows(records.responses, factors),
        cells(records.scratch, worker),
        load(records.loss, 0, LANES * block),
        load(records.loss, 1, LANES * block),
        not every(load(records.loss, 1, LANES * block) <= 0.0),
        records.wide,
        records.unbalance_limit,
        len(records.curves),
        rows(records.curves, 0),
        rows(records.curve_points, 0),
        cells(records.offers, block),
        rows(records.curve_states, block),
    )


class Matrices(NamedTuple):
    """V = ratio·V_parent − z·I, and the parent supplies back·I. The shunts draw shunt·V + offset,
    of which `load_shunt` is not counted as losses. Entry (i, j) lies at `Net.wide`·i + j."""

    z: Rows
    shunt: Rows
    ratio: Rows
    back: Rows
    load_shunt: Rows
    offset: Rows


def matrix_cells(wide: int) -> int:
    return 5 * wide * wide + wide


_matrix_cells = inline(matrix_cells)


@inline
def matrices_of(net: Net, bus: Record) -> Matrices:
    size = net.wide * net.wide
    z = skip(net.matrices, _matrix_cells(net.wide) * bus.number)
    if bus.varying >= 0:
        z = skip(net.varying, _matrix_cells(net.wide) * bus.varying)
    rest = skip(z, size), skip(z, 2 * size), skip(z, 3 * size), skip(z, 4 * size)
    return Matrices(z, *rest, skip(z, 5 * size))


@inline
def conductor_of(net: Net, rating: Record, phase: int) -> tuple[Pair, Pair]:
    """An entry of its `by_current`, and of its `by_voltage`."""
    if rating.varying >= 0:
        row = skip(net.varying_ratings, 2 * WIDE * rating.varying)
        return get(row, phase), get(skip(row, WIDE), phase)
    one = spread(1.0)
    return scale(one, get(rating.by_current, phase)), scale(one, get(rating.by_voltage, phase))


class Work(NamedTuple):
    S: Rows
    g: Rows
    dw: Rows  # in the last solve
    R: Rows  # maps the parent's dw into it
    B: Rows  # the curvature of the ratings in the branch's current, at their multipliers


def work_cells(n: Any) -> Any:
    return 9 * n * n + 4 * n


@inline
def work_of(net: Net, bus: Record) -> Work:
    m, S = 2 * bus.n, skip(net.works, bus.first_cell)
    R = skip(S, m * m + 2 * m)
    return Work(S, skip(S, m * m), skip(S, m * m + m), R, skip(R, m * m))


@inline
def limited_slots(bus: Record) -> int:
    """How many of its first slots may have voltage limits."""
    return min(bus.n // 2, PHASES)


@inline
def state_of(net: Net, bus: Record) -> Rows:
    """V, y and the branch's current I."""
    return skip(net.states, 6 * bus.first_node)


@inline
def point_of(net: Net, bus: Record) -> Rows:
    """The V at which power is turned into current."""
    return skip(net.points, 6 * bus.first_node)


@inline
def step_of(net: Net, bus: Record) -> Rows:
    return skip(net.steps, 6 * bus.first_node)


@inline
def row_times(matrix: Rows, wide: int, i: int, vector: Rows, count: int) -> Lanes:
    total = matrix[wide * i] * vector[0]
    for j in range(1, count):
        total += matrix[wide * i + j] * vector[j]
    return total


@inline
def column_times(matrix: Rows, wide: int, j: int, vector: Rows, count: int) -> Lanes:
    total = matrix[j] * vector[0]
    for i in range(1, count):
        total += matrix[wide * i + j] * vector[i]
    return total


@inline
def dot(a: Rows, b: Rows, count: int) -> Lanes:
    total = a[0] * b[0]
    for i in range(1, count):
        total += a[i] * b[i]
    return total
