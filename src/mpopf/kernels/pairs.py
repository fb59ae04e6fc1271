"""Complex arithmetic on (real, imaginary) pairs of lanes, which lie side by side in memory."""

from mpopf.kernels.runtime.jit import inline
from mpopf.kernels.runtime.lanes import Lanes
from mpopf.kernels.runtime.records import Rows

Pair = tuple[Lanes, Lanes]


@inline
def get(values: Rows, i: int) -> Pair:
    return values[2 * i], values[2 * i + 1]


@inline
def put(values: Rows, i: int, value: Pair) -> None:
    values[2 * i], values[2 * i + 1] = value[0], value[1]


@inline
def plus(a: Pair, b: Pair) -> Pair:
    return a[0] + b[0], a[1] + b[1]


@inline
def minus(a: Pair, b: Pair) -> Pair:
    return a[0] - b[0], a[1] - b[1]


@inline
def times(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inline
def scale(factor: Lanes, a: Pair) -> Pair:
    return factor * a[0], factor * a[1]


@inline
def conj(a: Pair) -> Pair:
    return a[0], -a[1]


@inline
def square(a: Pair) -> Lanes:
    """|a|²"""
    return a[0] * a[0] + a[1] * a[1]


@inline
def inverse(a: Pair) -> Pair:
    return scale(1.0 / square(a), conj(a))
