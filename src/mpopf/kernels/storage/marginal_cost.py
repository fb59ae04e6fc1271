"""The derivative of a convex, piecewise quadratic function.

A curve's rows are (marginal cost, amount), both rising, and one more value that is carried along.
The amount is constant beyond the ends. Functions that change a curve return its new row count.
"""

from mpopf.kernels.runtime.jit import In, Out, inline, routine

COST, AMOUNT, AFTER = range(3)


@inline
def put(curve: Out, row: int, cost: float, amount: float, after: float) -> None:
    curve[row, COST], curve[row, AMOUNT], curve[row, AFTER] = cost, amount, after


@inline
def _interpolate(curve: Out, lower: int, upper: int, column: int, value: float, row: int) -> None:
    """Write to `row` the point between two rows at which the column has this value."""
    share = (value - curve[lower, column]) / (curve[upper, column] - curve[lower, column])
    near, share = (lower, share) if share < 0.5 else (upper, share - 1)  # for precision
    for other in range(3):
        curve[row, other] = curve[near, other] + share * (curve[upper, other] - curve[lower, other])
    curve[row, column] = value


@routine
def split(curve: Out, count: int, column: int, value: float) -> int:
    """Add a row where the column passes `value`."""
    row = 0
    while row < count and curve[row, column] < value:
        row += 1
    if row == 0 or row == count or curve[row, column] == value:
        return count
    for moved in range(count, row, -1):
        put(curve, moved, curve[moved - 1, 0], curve[moved - 1, 1], curve[moved - 1, 2])
    _interpolate(curve, row - 1, row + 1, column, value, row)
    return count + 1


@inline
def clip(curve: Out, count: int, low: float, high: float) -> int:
    first, last = 0, count - 1
    while first < last and curve[first + 1, AMOUNT] <= low:
        first += 1
    while last > first and curve[last - 1, AMOUNT] >= high:
        last -= 1
    if first == last:
        curve[first, AMOUNT] = min(max(curve[first, AMOUNT], low), high)
    if curve[first, AMOUNT] < low:
        _interpolate(curve, first, first + 1, AMOUNT, low, first)
    if curve[last, AMOUNT] > high:
        _interpolate(curve, last - 1, last, AMOUNT, high, last)
    for row in range(first, last + 1 if first else 0):
        put(curve, row - first, curve[row, COST], curve[row, AMOUNT], curve[row, AFTER])
    return last - first + 1


@inline
def amount_at(curve: In, count: int, row: int, cost: float) -> float:
    """The amount at a marginal cost between those of `row` - 1 and `row`."""
    if row == 0 or row == count:
        return curve[min(row, count - 1), AMOUNT]
    rise = curve[row, COST] - curve[row - 1, COST]
    share = (cost - curve[row - 1, COST]) / rise if rise > 0 else 0.0
    return curve[row - 1, AMOUNT] + share * (curve[row, AMOUNT] - curve[row - 1, AMOUNT])


@inline
def widen(curve: Out, count: int, down: float, up: float) -> tuple[int, float]:
    """Allow a free move of up to `down` or `up`. Also returns the cheapest amount before it."""
    row = 0
    while row < count and curve[row, COST] < 0:
        row += 1
    best = amount_at(curve, count, row, 0.0)
    for moved in range(count - 1, row - 1, -1):
        put(curve, moved + 2, curve[moved, COST], curve[moved, AMOUNT] + up, 0.0)
    for moved in range(row):
        curve[moved, AMOUNT] -= down
    put(curve, row, 0.0, best - down, 0.0)
    put(curve, row + 1, 0.0, best + up, 0.0)
    return count + 2, best


@inline
def response(curve: In, count: int, price: float) -> float:
    row = 0
    while row < count and curve[row, COST] < price:
        row += 1
    return amount_at(curve, count, row, price)
