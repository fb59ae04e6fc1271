"""The nearest positive semidefinite matrix, for four Hermitian matrices at once.

Matrices are given by their coordinates in `models.equations.hermitian_basis`.
"""

from mpopf.kernels.pairs import conj, get, plus, put, scale, square, times
from mpopf.kernels.runtime.jit import inline, routine
from mpopf.kernels.runtime.lanes import maximum, minimum, spread, sqrt, where
from mpopf.kernels.runtime.records import Rows, skip

ROOT_HALF = 0.5**0.5


@inline
def clip_2x2(x: Rows) -> None:
    mean, half = 0.5 * (x[0] + x[1]), 0.5 * (x[0] - x[1])
    radius = sqrt(half * half + 0.5 * (x[2] * x[2] + x[3] * x[3]))
    larger, smaller = maximum(mean + radius, 0.0), maximum(mean - radius, 0.0)
    kept = minimum(0.5 * (larger - smaller) / maximum(radius, 1e-300), 1.0)
    mean = 0.5 * (larger + smaller)
    x[0], x[1], x[2], x[3] = mean + kept * half, mean - kept * half, kept * x[2], kept * x[3]


@inline
def _multiply(d: int, left: Rows, right: Rows, out: Rows, adjoint: bool) -> None:
    for i in range(d):
        for j in range(d):
            total = spread(0.0), spread(0.0)
            for k in range(d):
                entry = conj(get(left, k * d + i)) if adjoint else get(left, i * d + k)
                total = plus(total, times(entry, get(right, k * d + j)))
            put(out, i * d + j, total)


@inline
def _rotate(d: int, matrix: Rows, vectors: Rows, p: int, q: int) -> None:
    """The Jacobi rotation that clears entry (p, q)."""
    off, half = get(matrix, p * d + q), 0.5 * (matrix[2 * (q * d + q)] - matrix[2 * (p * d + p)])
    radius = sqrt(half * half + square(off))
    ratio = where(half < 0.0, -1.0, 1.0) / maximum(abs(half) + radius, 1e-150)
    cosine, shift = 1.0 / sqrt(1.0 + square(scale(ratio, off))), ratio * square(off)
    sine = scale(cosine * ratio, off)
    for k in range(d):
        a, b = get(vectors, k * d + p), get(vectors, k * d + q)
        put(vectors, k * d + p, plus(scale(cosine, a), times(b, (-sine[0], sine[1]))))
        put(vectors, k * d + q, plus(scale(cosine, b), times(a, sine)))
        if k != p and k != q:
            a, b = get(matrix, k * d + p), get(matrix, k * d + q)
            a, b = (
                plus(scale(cosine, a), times(b, (-sine[0], sine[1]))),
                plus(scale(cosine, b), times(a, sine)),
            )
            put(matrix, k * d + p, a)
            put(matrix, p * d + k, conj(a))
            put(matrix, k * d + q, b)
            put(matrix, q * d + k, conj(b))
    matrix[2 * (p * d + p)] -= shift
    matrix[2 * (q * d + q)] += shift
    put(matrix, p * d + q, (0.0, 0.0))
    put(matrix, q * d + p, (0.0, 0.0))


@routine
def clip_eigenvalues(d: int, x: Rows, vectors: Rows, scratch: Rows) -> None:
    """`vectors` are the last call's eigenvectors, from which one Jacobi sweep is enough."""
    matrix, product, place = scratch, skip(scratch, 2 * d * d), d
    for i in range(d):
        put(matrix, i * d + i, (x[i], spread(0.0)))
        for j in range(i + 1, d):
            put(matrix, i * d + j, (ROOT_HALF * x[place], ROOT_HALF * x[place + 1]))
            put(matrix, j * d + i, conj(get(matrix, i * d + j)))
            place += 2
    _multiply(d, matrix, vectors, product, False)
    _multiply(d, vectors, product, matrix, True)
    for p in range(d):
        for q in range(p + 1, d):
            _rotate(d, matrix, vectors, p, q)
    place = d
    for i in range(d):
        for j in range(i, d):
            total = spread(0.0), spread(0.0)
            for k in range(d):
                outer = times(get(vectors, i * d + k), conj(get(vectors, j * d + k)))
                total = plus(total, scale(maximum(matrix[2 * (k * d + k)], 0.0), outer))
            if i == j:
                x[i] = total[0]
            else:
                x[place], x[place + 1] = total[0] / ROOT_HALF, total[1] / ROOT_HALF
                place += 2
