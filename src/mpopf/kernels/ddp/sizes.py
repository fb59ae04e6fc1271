"""How a candidate's two sizes reach its bounds: one those on c and d, the other those on e.

The items are blocks of periods. A sum over the periods is left as one term for each block.
"""

from typing import NamedTuple

from mpopf.kernels.runtime.jit import In, Out, Part, kernel
from mpopf.kernels.runtime.lanes import LANES, lane_sum, maximum
from mpopf.kernels.runtime.records import cells, load, record, rows, skip, store

C_HIGH, D_HIGH, E_HIGH, E_LOW = 0, 2, 4, 5  # among a battery's limits
# By how much each of those limits' slack grows with its size, over the battery's rating.
GAINS = record("c_high d_high e_high e_low")


class Candidates(NamedTuple):
    rows: In  # among the batteries, of those that have a store
    batteries: In
    gains: In  # these have a row for each block of periods
    limits: In
    counted: In  # 0 in the last block's spare lanes, and else 1


class Derivatives(NamedTuple):
    """As in `borders.Borders`, but [batteries, periods]."""

    x: In  # of the power
    felt: Out
    with_x: Out
    with_e: Out  # of the variable that sets the energy: the power's rows, then its own


@kernel
def second_derivatives(
    part: Part, own: Candidates, works: In, free_energy: In, found: Derivatives, sums: Out
) -> None:
    """`sums` gets the curvature in each size."""
    for block in range(part.start, part.stop):
        first, counted = LANES * block, cells(own.counted, block)[0]
        for j in own.rows:
            battery, gains = rows(own.batteries, 0)[j], rows(own.gains, block)[j]
            limits, work = skip(rows(own.limits, block), battery.first_limit), rows(works, block)[j]
            unit = -1.0 / battery.rating
            c = unit * limits[C_HIGH].curvature * gains.c_high
            d = unit * limits[D_HIGH].curvature * gains.d_high
            high = unit * limits[E_HIGH].curvature * gains.e_high
            low = unit * limits[E_LOW].curvature * gains.e_low
            # At a fixed x, more power lets c and d rise together, and the inverter feels that.
            joint = battery.out * c + battery.into * d
            both = (battery.out - battery.into) * work.joint_compliance * joint
            both /= maximum(work.c_per_x + work.d_per_x, 1e-100)
            store(found.felt, j, first, load(found.x, j, first) + both)
            store(found.with_x, j, first, work.d_per_x * d - work.c_per_x * c)
            store(found.with_e[free_energy[j]], j, first, high - low)
            power = (c * gains.c_high + d * gains.d_high) / unit
            power -= work.joint_compliance * joint * joint
            sums[block, 0, j] = lane_sum(counted * power)
            sums[block, 1, j] = lane_sum(counted * (high * gains.e_high + low * gains.e_low)) / unit


@kernel
def worth(part: Part, own: Candidates, sums: Out) -> None:
    """What each size earns at its limits' multipliers, at the end of the step so far."""
    for block in range(part.start, part.stop):
        counted = cells(own.counted, block)[0]
        for j in own.rows:
            gains = rows(own.gains, block)[j]
            limits = skip(rows(own.limits, block), rows(own.batteries, 0)[j].first_limit)
            c, d, high, low = limits[C_HIGH], limits[D_HIGH], limits[E_HIGH], limits[E_LOW]
            power = gains.c_high * (c.multiplier + c.multiplier_step)
            power += gains.d_high * (d.multiplier + d.multiplier_step)
            energy = gains.e_high * (high.multiplier + high.multiplier_step)
            energy += gains.e_low * (low.multiplier + low.multiplier_step)
            sums[block, 0, j] = lane_sum(counted * power)
            sums[block, 1, j] = lane_sum(counted * energy)


@kernel
def loosen(part: Part, own: Candidates, change: In) -> None:
    """Let the networks' next solve take up this change of the sizes."""
    for block in range(part.start, part.stop):
        for j in own.rows:
            gains, power, energy = rows(own.gains, block)[j], change[0, j], change[1, j]
            limits = skip(rows(own.limits, block), rows(own.batteries, 0)[j].first_limit)
            limits[C_HIGH].gradient -= limits[C_HIGH].curvature * gains.c_high * power
            limits[D_HIGH].gradient -= limits[D_HIGH].curvature * gains.d_high * power
            limits[E_HIGH].gradient -= limits[E_HIGH].curvature * gains.e_high * energy
            limits[E_LOW].gradient -= limits[E_LOW].curvature * gains.e_low * energy


@kernel
def resize(part: Part, own: Candidates, sizes: In, states: In) -> None:
    for block in range(part.start, part.stop):
        for j in own.rows:
            gains, state = rows(own.gains, block)[j], rows(states, block)[j]
            rating = rows(own.batteries, 0)[j].rating
            power, energy = rating * sizes[0, j], rating * sizes[1, j]
            state.c_max, state.d_max = power * gains.c_high, power * gains.d_high
            state.e_high, state.e_low = energy * gains.e_high, -energy * gains.e_low
