"""One inequality, value <= 0, inside a primal-dual interior-point method.

It gives by `give` times its multiplier, so a period whose limits cannot be met still has a
solution, which shows by how much they are missed.
"""

from mpopf.kernels.jit import inline
from mpopf.kernels.lanes import Lanes, maximum, minimum, where
from mpopf.kernels.records import Record, record

# slack·force is kept near `weight` times the barrier. `weight` and `give` carry its units.
LIMIT = record("slack force slack_step force_step aimed weight give")
BAND = record("low high")  # on a squared voltage
FIRM = 1e-9  # how far a network's limit gives, in p.u., under a force of the feeder's size
FIRST_BARRIER = 1e-2
OFF_CENTRE = 0.3  # a force falls no further than to this share of its central value


@inline
def open_limit(limit: Record, value: Lanes, room: float, weight: float, give: float) -> None:
    """Start with at least `room` of slack, whatever the value."""
    limit.slack = maximum(abs(value), room)
    limit.force, limit.weight, limit.give = FIRST_BARRIER * weight / limit.slack, weight, give


@inline
def press(limit: Record, value: Lanes, barrier: Lanes) -> tuple[Lanes, Lanes]:
    """After a step the force is the first result, plus the second times the value's change."""
    force, yielded = limit.force, limit.give * limit.force
    per_slack = 1.0 / (limit.slack + yielded)
    pushed = force * (value - yielded) + barrier * limit.weight
    return force + pushed * per_slack, force * per_slack


@inline
def aim(limit: Record, value: Lanes, change: Lanes, barrier: Lanes) -> Lanes:
    """Note the step, and return how many times over it would use up the slack."""
    force, stiffness = press(limit, value, barrier)
    limit.force_step = force + stiffness * change - limit.force
    centred = (barrier * limit.weight - limit.slack * limit.force_step) / limit.force
    limit.slack_step, limit.aimed = centred - limit.slack, barrier * limit.weight
    return -limit.slack_step / limit.slack


@inline
def step_limit(limit: Record, share: Lanes) -> Lanes:
    """Returns the barrier that the limit now stands at.

    The force takes its whole step, so that it can grow fast where the limits cannot be met.
    """
    limit.slack += share * limit.slack_step
    least = minimum(OFF_CENTRE * limit.aimed / limit.slack, limit.force)
    force = maximum(limit.force + limit.force_step, least)
    limit.force = where(share > 0.0, force, limit.force)
    return limit.slack * limit.force / limit.weight


@inline
def drift(limit: Record, value: Lanes) -> Lanes:
    """How far a step has overshot a curved limit, weighted like a squared step."""
    return 0.1 * maximum(value - limit.give * limit.force, 0.0)
