"""Plants that follow their curves, between the sweeps of the power flow.

A steep curve on a weak feeder overshoots: its answer moves the voltage by more than the change that
caused it. So each plant answers a voltage that follows the true one by only a share, which
Aitken's rule adapts from sweep to sweep.
"""

from typing import NamedTuple

from mpopf.case.feeder import PHASES
from mpopf.kernels.curve_law import CURVE_LAW, OFFER_CELLS, answer
from mpopf.kernels.pairs import get, minus, put, scale, square
from mpopf.kernels.runtime.jit import In, Out, inline, routine
from mpopf.kernels.runtime.lanes import Lanes, maximum, minimum, spread, sqrt, where
from mpopf.kernels.runtime.records import Rows, load, record, skip, store

# It senses the sum of the magnitudes between the unknowns `at` and `back`, times `weight`.
PLANT = record(
    law=CURVE_LAW,
    **dict.fromkeys(("first_leg", "end_leg", "sensors"), int),
    **dict.fromkeys(("at", "back"), (int, PHASES)),
    weight=float,
)
# A plant's cells hold its offer, then these.
ANSWERED, RESIDUAL, P, Q, PLANT_CELLS = range(OFFER_CELLS, OFFER_CELLS + 5)
FIRST_SHARE, LEAST_SHARE = 0.5, 0.005
PATIENCE = 30.0  # sweeps, after which the largest share shrinks, since the rule may cycle at kinks


class Curved(NamedTuple):
    plants: In
    points: In
    offers: In  # [plants·OFFER_CELLS, periods]
    p: Out  # what each gives, [plants, periods]
    q: Out


@inline
def take_offers(curved: Curved, own: Rows, first: int) -> None:
    for k in range(len(curved.plants)):
        for i in range(OFFER_CELLS):
            own[PLANT_CELLS * k + i] = load(curved.offers, OFFER_CELLS * k + i, first)


@inline
def report_answers(curved: Curved, own: Rows, first: int) -> None:
    for k in range(len(curved.plants)):
        store(curved.p, k, first, own[PLANT_CELLS * k + P])
        store(curved.q, k, first, own[PLANT_CELLS * k + Q])


@routine
def follow_curves(
    plants: Rows, count: int, points: Rows, own: Rows, x: Rows, share: Lanes, done: int
) -> tuple[Lanes, Lanes]:
    """After `done` sweeps. Returns the new share, and the largest residual, squared."""
    along = change = worst = spread(0.0)
    for k in range(count):
        plant, cells, u = plants[k], skip(own, PLANT_CELLS * k), spread(0.0)
        for i in range(plant.sensors):
            u += plant.weight * sqrt(square(minus(get(x, plant.at[i]), get(x, plant.back[i]))))
        if not done:
            cells[ANSWERED], cells[RESIDUAL] = u, 0.0
        residual = u - cells[ANSWERED]
        more = residual - cells[RESIDUAL]
        along, change = along - cells[RESIDUAL] * more, change + more * more
        cells[RESIDUAL], worst = residual, maximum(worst, residual * residual)
    if done > 1:
        share = where(along > 0.0, share * along / (change + 1e-300), 2.0 * share)
        share = minimum(maximum(share, LEAST_SHARE), min(PATIENCE / done, 1.0))
    for k in range(count):
        cells = skip(own, PLANT_CELLS * k)
        cells[ANSWERED] = cells[ANSWERED] + share * cells[RESIDUAL]
        cells[P], cells[Q] = answer(plants[k].law, points, cells, cells[ANSWERED]).power
    return share, worst


@inline
def hand_to_legs(plants: Rows, count: int, own: Rows, legs: Rows, held: Rows) -> None:
    """As the nominal power of the plants' legs."""
    for k in range(count):
        power = own[PLANT_CELLS * k + P], own[PLANT_CELLS * k + Q]
        for leg in range(plants[k].first_leg, plants[k].end_leg):
            put(held, 2 * leg, scale(legs[leg].share, power))
