"""A Numba type for eight periods at once.

Kernels read like scalar code, and each operation on `Lanes` is one vector instruction (or a few,
on processors with narrower registers). Nothing is left to the auto-vectoriser.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typeconv import Conversion
from numba.extending import lower_builtin, lower_cast, models, register_model, type_callable

# One register of AVX-512, and one cache line. With AVX2 it is no slower than four. It is the same
# on every processor, so that checkpoints and MPI ranks agree.
LANES = 8
Lanes = Any  # for annotations: a number per period, or one number for all

VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FLAGS = ir.VectorType(ir.IntType(1), LANES)
_INDEX = ir.IntType(32)


class _VectorType(types.Type):
    def __init__(self, name: str, llvm_type: ir.Type) -> None:
        self.llvm_type = llvm_type
        super().__init__(name)

    def can_convert_from(self, context: Any, other: types.Type) -> Conversion | None:
        return Conversion.safe if self == lanes and isinstance(other, types.Number) else None


lanes = _VectorType("lanes", VECTOR)
mask = _VectorType("mask", _FLAGS)


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: _VectorType) -> None:
        super().__init__(manager, numba_type, numba_type.llvm_type)


@lower_cast(types.Number, _VectorType)
def _broadcast(context: Any, builder: Any, source: types.Type, _: Any, value: Any) -> Any:
    number = context.cast(builder, value, source, types.float64)
    first = builder.insert_element(VECTOR(ir.Undefined), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)([0] * LANES))


def _define(function: Any, takes: tuple[Any, ...], gives: Any, emit: Callable[..., Any]) -> None:
    """Compile `function` to `emit(builder, *values)`. Numbers may stand in for lanes."""
    ours = getattr(function, "__module__", None) == __name__

    def result(*given: Any) -> Any:
        fits = all(
            have == want or (want == lanes and isinstance(have, types.Number))
            for have, want in zip(given, takes, strict=True)
        )
        return gives(*takes) if fits and (ours or lanes in given or mask in given) else None

    typers: list[Any] = [
        lambda a: result(a),
        lambda a, b: result(a, b),
        lambda a, b, c: result(a, b, c),
    ]
    type_callable(function)(lambda context: typers[len(takes) - 1])
    lower_builtin(function, *takes)(lambda context, builder, _, values: emit(builder, *values))


def _intrinsic(name: str, builder: Any, *values: Any) -> Any:
    signature = ir.FunctionType(VECTOR, [VECTOR] * len(values))
    full_name = f"llvm.{name}.v{LANES}f64"
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, full_name), values
    )


# Called from Python, these work on arrays, and without NumPy's overhead on plain numbers.
def where(condition: Any, yes: Lanes, no: Lanes) -> Lanes:
    if isinstance(condition, bool):
        return yes if condition else no
    return np.where(condition, yes, no)


def maximum(a: Lanes, b: Lanes) -> Lanes:
    """Keeps a NaN in b."""
    if isinstance(a, float) and isinstance(b, float):
        return a if a > b or a != a else b
    return np.maximum(a, b)


def minimum(a: Lanes, b: Lanes) -> Lanes:
    """Keeps a NaN in b."""
    if isinstance(a, float) and isinstance(b, float):
        return a if a < b or a != a else b
    return np.minimum(a, b)


def sqrt(a: Lanes) -> Lanes:
    return np.sqrt(a)


def spread(number: float) -> Lanes:
    return np.full(LANES, number)


def every(condition: Any) -> bool:
    return bool(np.all(condition))


def lane_sum(a: Lanes) -> float:
    return float(np.sum(a))


def _arithmetic(instruction: str) -> Callable[..., Any]:
    # `contract` allows fused multiply-adds and, unlike the other fast-math flags, keeps NaN.
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",))


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


def _extreme(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b)


def _every(builder: Any, flags: Any) -> Any:
    bits = ir.IntType(LANES)
    return builder.icmp_unsigned("==", builder.bitcast(flags, bits), bits(-1))


def _lane_sum(builder: Any, vector: Any) -> Any:
    """By halves, which waits for fewer additions than lane by lane."""
    while half := vector.type.count // 2:
        lower, upper = (
            builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, half)([*places]))
            for places in (range(half), range(half, 2 * half))
        )
        vector = builder.fadd(lower, upper)
    return builder.extract_element(vector, _INDEX(0))


_PAIR = (lanes, lanes)
for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _PAIR, lanes, _arithmetic(_instruction))
    _define(getattr(operator, f"i{_name}"), _PAIR, lanes, _arithmetic(_instruction))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _define(getattr(operator, _name), _PAIR, mask, _comparison(_sign))
_define(operator.and_, (mask, mask), mask, lambda builder, a, b: builder.and_(a, b))
_define(operator.or_, (mask, mask), mask, lambda builder, a, b: builder.or_(a, b))
_define(operator.invert, (mask,), mask, lambda builder, a: builder.xor(a, _FLAGS([1] * LANES)))
_define(operator.neg, (lanes,), lanes, lambda builder, a: builder.fneg(a))
_define(operator.pow, _PAIR, lanes, lambda builder, a, b: _intrinsic("pow", builder, a, b))
_define(abs, (lanes,), lanes, lambda builder, a: _intrinsic("fabs", builder, a))
_define(sqrt, (lanes,), lanes, lambda builder, a: _intrinsic("sqrt", builder, a))
_define(maximum, _PAIR, lanes, _extreme(">"))
_define(minimum, _PAIR, lanes, _extreme("<"))
_define(where, (mask, *_PAIR), lanes, lambda builder, *values: builder.select(*values))
_define(spread, (lanes,), lanes, lambda builder, a: a)
_define(every, (mask,), types.boolean, _every)
_define(lane_sum, (lanes,), types.float64, _lane_sum)
