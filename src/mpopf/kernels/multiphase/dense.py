"""Dense linear algebra on lanes. Vectors come in groups of four, laid out as [rows, GROUP]."""

from mpopf.kernels.runtime.jit import inline, routine
from mpopf.kernels.runtime.lanes import Lanes, every, spread, where
from mpopf.kernels.runtime.records import Rows, skip

GROUP = 4
PIVOT_RATIO = 16.0  # by which another row must be larger to be swapped in


@inline
def clear(values: Rows, count: int) -> None:
    for i in range(count):
        values[i] = 0.0


@inline
def add_product(
    matrix: Rows, shape: tuple[int, int], steps: tuple[int, int], x: Rows, out: Rows
) -> None:
    """out += matrix·x, where the matrix's entries lie `steps` apart in its rows and columns."""
    for i in range(shape[0]):
        row, own = skip(matrix, steps[0] * i), skip(out, GROUP * i)
        a, b, c, d = own[0], own[1], own[2], own[3]
        for k in range(shape[1]):
            entry, given = row[steps[1] * k], skip(x, GROUP * k)
            a, b = a + entry * given[0], b + entry * given[1]
            c, d = c + entry * given[2], d + entry * given[3]
        own[0], own[1], own[2], own[3] = a, b, c, d


@inline
def _pivot_row(matrix: Rows, size: int, p: int) -> Lanes:
    """The row that each lane eliminates column p with."""
    largest, other = PIVOT_RATIO * abs(matrix[size * p + p]), spread(1.0 * p)
    for i in range(p + 1, size):
        entry = abs(matrix[size * i + p])
        larger = entry > largest
        largest, other = where(larger, entry, largest), where(larger, 1.0 * i, other)
    return other


@routine
def _swap_rows(values: Rows, size: int, width: int, p: int, other: Lanes) -> None:
    """Each lane swaps row p with its own `other` row."""
    for i in range(p + 1, size):
        chosen = abs(other - i) < 0.5
        for j in range(0 if every(~chosen) else width):
            a, b = values[width * p + j], values[width * i + j]
            values[width * p + j], values[width * i + j] = where(chosen, b, a), where(chosen, a, b)


@inline
def _swaps(p: int, other: Lanes) -> bool:
    """Whether any lane has to, which is rare."""
    return not every(other < p + 0.5)


@routine
def _swap_columns(matrix: Rows, size: int, pivots: Rows) -> None:
    """An inverse's columns undo the swaps of its matrix's rows."""
    for p in range(size - 1, -1, -1):
        for j in range(p + 1, size if _swaps(p, pivots[p]) else 0):
            chosen = abs(pivots[p] - j) < 0.5
            for row in range(0, 0 if every(~chosen) else size * size, size):
                a, b = matrix[row + p], matrix[row + j]
                matrix[row + p], matrix[row + j] = where(chosen, b, a), where(chosen, a, b)


@inline
def invert(size: int, matrix: Rows, pivots: Rows) -> Lanes:
    """In place, by Gauss-Jordan. Returns the sign of the determinant."""
    sign, swapped = spread(1.0), False
    for p in range(size):
        pivots[p] = other = _pivot_row(matrix, size, p)
        if _swaps(p, other):
            sign, swapped = where(other > p + 0.5, -sign, sign), True
            _swap_rows(matrix, size, size, p, other)
        per_pivot = 1.0 / matrix[size * p + p]
        sign, matrix[size * p + p] = where(per_pivot < 0.0, -sign, sign), 1.0
        for j in range(size):
            matrix[size * p + j] *= per_pivot
        for i in range(size):
            if i != p:
                factor, matrix[size * i + p] = matrix[size * i + p], 0.0
                for j in range(size):
                    matrix[size * i + j] -= factor * matrix[size * p + j]
    if swapped:
        _swap_columns(matrix, size, pivots)
    return sign


@routine
def factor_lu(size: int, matrix: Rows, pivots: Rows) -> None:
    """In place. The diagonal holds the pivots' reciprocals, and the rest is −L and −U."""
    for p in range(size):
        row = skip(matrix, size * p)
        pivots[p] = other = _pivot_row(matrix, size, p)
        if _swaps(p, other):
            _swap_rows(matrix, size, size, p, other)
        row[p] = per_pivot = 1.0 / row[p]
        for i in range(p + 1, size):
            below = skip(matrix, size * i)
            below[p] = factor = -below[p] * per_pivot
            for j in range(p + 1, size):
                below[j] += factor * row[j]
        for j in range(p + 1, size):
            row[j] = -row[j]


@routine
def solve_lu(size: int, matrix: Rows, pivots: Rows, x: Rows) -> None:
    """Turn a group of right-hand sides into their solutions."""
    for p in range(size):
        if _swaps(p, pivots[p]):
            _swap_rows(x, size, GROUP, p, pivots[p])
    for i in range(size):
        add_product(skip(matrix, size * i), (1, i), (0, 1), x, skip(x, GROUP * i))
    for i in range(size - 1, -1, -1):
        diagonal, own = skip(matrix, size * i + i), skip(x, GROUP * i)
        add_product(skip(diagonal, 1), (1, size - 1 - i), (0, 1), skip(own, GROUP), own)
        for column in range(GROUP):
            own[column] *= diagonal[0]
