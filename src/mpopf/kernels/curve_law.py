"""What an inverter gives at a voltage under its volt-var and volt-watt curves, as in OpenDSS."""

from typing import NamedTuple

from mpopf.kernels.pairs import Pair
from mpopf.kernels.runtime.jit import inline, routine
from mpopf.kernels.runtime.lanes import Lanes, maximum, minimum, spread, sqrt, where
from mpopf.kernels.runtime.records import Record, Rows, record

# A curve goes on from each point at its `slope`, and is level before the first.
POINT = record(x=float, y=float, slope=float)
# Its two curves are ranges of points, which may be empty. A var curve is in shares of `UP` and
# `DOWN` or, if it is `of_available` var, of what the kVA leave. `watts_first` says what gives way
# at the kVA.
CURVE_LAW = record(
    **dict.fromkeys(("first_var", "end_var", "first_watt", "end_watt"), int),
    **dict.fromkeys(("of_available", "watts_first"), int),
    var_per_watt=float,
)
# An *offer* is what a plant has in one period. The watt curve is in shares of WATT_BASE.
AVAILABLE, WATT_BASE, KVA, UP, DOWN, FIXED_VAR, LEAST_VAR, MOST_VAR = range(OFFER_CELLS := 8)
_APART = 1024.0  # more than the points of any curve
_STEEPEST = 1e3  # slope of the kVA circle that is used


class Answer(NamedTuple):
    power: Pair
    slope: Pair  # by the voltage
    piece: Lanes  # a number that changes at each kink of the law


@inline
def _on_curve(points: Rows, first: int, end: int, u: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The value, the slope and the number of the piece."""
    value, slope, piece = spread(points[first].y), spread(0.0), spread(1.0)
    for i in range(first, end):
        point = points[i]
        beyond = u > point.x
        value = where(beyond, point.y + point.slope * (u - point.x), value)
        slope, piece = where(beyond, point.slope, slope), where(beyond, piece + 1.0, piece)
    return value, slope, piece


@inline
def _left_by(kva: Lanes, used: Lanes, slope: Lanes) -> Pair:
    """What the circle leaves beside one part of the power, and the slope of that."""
    room = sqrt(maximum(kva * kva - used * used, 0.0))
    return room, -used * slope / maximum(room, kva / _STEEPEST + 1e-300)


@routine
def answer(law: Record, points: Rows, offer: Rows, u: Lanes) -> Answer:
    p, p_slope, piece = offer[AVAILABLE], spread(0.0), spread(0.0)
    if law.end_watt > law.first_watt:
        share, slope, own = _on_curve(points, law.first_watt, law.end_watt, u)
        cut = share * offer[WATT_BASE] < p
        p, p_slope = where(cut, share * offer[WATT_BASE], p), where(cut, slope, 0.0)
        p_slope, piece = p_slope * offer[WATT_BASE], where(cut, own, 0.0)
    room, room_slope = _left_by(offer[KVA], p, p_slope)
    q, q_slope = offer[FIXED_VAR] + law.var_per_watt * p, law.var_per_watt * p_slope
    if law.end_var > law.first_var:
        share, slope, own = _on_curve(points, law.first_var, law.end_var, u)
        if law.of_available:
            q, q_slope = share * room, slope * room + share * room_slope
        else:
            base = where(share > 0.0, offer[UP], offer[DOWN])
            q, q_slope = share * base, slope * base
            own += where(abs(base - offer[DOWN]) > 0.0, 0.5, 0.0)
        piece += _APART * own
    most = where(q > 0.0, offer[MOST_VAR], -offer[LEAST_VAR])
    most_slope, sign, edge = spread(0.0), where(q > 0.0, 1.0, -1.0), spread(1.0)
    if law.watts_first:
        most_slope, edge = where(room < most, room_slope, 0.0), where(room < most, 2.0, 1.0)
        most = minimum(most, room)
    full = abs(q) > most
    q, q_slope = where(full, sign * most, q), where(full, sign * most_slope, q_slope)
    piece += _APART * _APART * where(full, edge, 0.0)
    if not law.watts_first:
        room, room_slope = _left_by(offer[KVA], q, q_slope)
        cut = room < p
        p, p_slope = where(cut, room, p), where(cut, room_slope, p_slope)
        piece += _APART * _APART * where(cut, 4.0, 0.0)
    return Answer((p, q), (p_slope, q_slope), piece)
