"""NumPy record arrays as kernels see them: `rows(array)[j].field` is a value, lanes included.

A field of dtype `LANE` reads and writes as `Lanes`, a nested record as a record, and any other
array as rows. These are bare pointers: no bounds checks and no reference counts.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.core.imputils import lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)

from mpopf.kernels.runtime.lanes import LANES, VECTOR, lanes

LANE = np.dtype((float, (LANES,)))
Record = Any  # for annotations
Rows = Any
intrinsic: Any = extending.intrinsic  # its stubs would demand the context from callers
_INDEX = ir.IntType(32)
_BYTES = ir.IntType(8).as_pointer()


def record(lane_fields: str = "", /, **others: Any) -> np.dtype:
    """A dtype with one `LANE` for each word of `lane_fields`, then the other fields.

    A word like `a/b` gives one place two names, for values that are never needed at once.
    """
    plain = np.dtype([*((word, LANE) for word in lane_fields.split()), *others.items()], align=True)
    fields: Any = {
        name: at for word, at in (plain.fields or {}).items() for name in word.split("/")
    }
    return np.dtype(fields, align=True) if "/" in lane_fields else plain


class _Pointer(types.Type):
    def __init__(self, layout: types.Type, known: dict[str, int] | None = None) -> None:
        self.layout, self.known = layout, known or {}
        self._kind = type(self).__name__ + "".join(f"_{a}{b}" for a, b in self.known.items())
        super().__init__(f"{self._kind}({layout})")

    @property
    def mangling_args(self) -> tuple[str, tuple[types.Type]]:
        return self._kind, (self.layout,)


class _Record(_Pointer):
    pass


class _Rows(_Pointer):
    pass


@register_model(_Record)
@register_model(_Rows)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: _Pointer) -> None:
        super().__init__(manager, numba_type, _BYTES)


def _seen_as(layout: Any) -> types.Type:
    if isinstance(layout, types.Record):
        return _Record(layout)
    if not isinstance(layout, types.NestedArray):
        return layout
    if isinstance(layout.dtype, types.Record):
        return _Rows(layout.dtype)
    return (
        lanes if (layout.dtype, layout.shape) == (types.float64, (LANES,)) else _Rows(layout.dtype)
    )


def _read(context: Any, builder: Any, kind: types.Type, address: Any) -> Any:
    if isinstance(kind, _Pointer):
        return address
    return builder.load(
        builder.bitcast(address, context.get_value_type(kind).as_pointer()), align=8
    )


def _write(context: Any, builder: Any, kind: Any, address: Any, given: Any, value: Any) -> None:
    value = context.cast(builder, value, given, kind)
    builder.store(value, builder.bitcast(address, value.type.as_pointer()), align=8)


def _field(builder: Any, owner: Any, address: Any, name: str) -> tuple[types.Type, Any]:
    offset = ir.IntType(64)(owner.layout.offset(name))
    return _seen_as(owner.layout.typeof(name)), builder.gep(address, [offset])


def _row(builder: Any, owner: Any, address: Any, index: Any) -> tuple[types.Type, Any]:
    size = LANE.itemsize if owner.layout == lanes else getattr(owner.layout, "size", 8)
    return _seen_as(owner.layout), builder.gep(address, [builder.mul(index, index.type(size))])


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Record

    def generic_resolve(self, owner: Any, name: str) -> types.Type:  # type: ignore[override]
        return _seen_as(owner.layout.typeof(name))


@lower_getattr_generic(_Record)
def _get_field(context: Any, builder: Any, owner: Any, address: Any, name: str) -> Any:
    if name in owner.known:
        return context.get_constant(types.int64, owner.known[name])
    return _read(context, builder, *_field(builder, owner, address, name))


@lower_setattr_generic(_Record)
def _set_field(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    kind, address = _field(builder, signature.args[0], values[0], name)
    _write(context, builder, kind, address, signature.args[1], values[1])


@type_callable(operator.getitem)
def _type_row(context: Any) -> Any:
    return lambda owner, index: (
        _seen_as(owner.layout)(owner, types.intp) if isinstance(owner, _Rows) else None
    )


@type_callable(operator.setitem)
def _type_set_row(context: Any) -> Any:
    return lambda owner, index, value: (
        types.none(owner, types.intp, value) if isinstance(owner, _Rows) else None
    )


@lower_builtin(operator.getitem, _Rows, types.intp)
def _get_row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _read(context, builder, *_row(builder, signature.args[0], *values))


@lower_builtin(operator.setitem, _Rows, types.intp, types.Any)
def _set_row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, address = _row(builder, signature.args[0], *values[:2])
    _write(context, builder, kind, address, signature.args[2], values[2])
    return context.get_dummy_value()


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Of array[i, j], or of array[i, 0] where j is left out."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    strides = cgutils.unpack_tuple(builder, array.strides)
    address = builder.bitcast(array.data, _BYTES)
    for index, stride in zip(values[1:3], strides, strict=False):
        address = builder.gep(address, [builder.mul(index, stride)])
    return address


@intrinsic
def rows(context: Any, array: Any, i: Any) -> Any:
    """The records array[i, :], or array[i:] of a flat array."""
    return _Rows(array.dtype)(array, types.intp), _address


@intrinsic
def cells(context: Any, array: Any, i: Any) -> Any:
    """array[i] as rows of lanes. Its last axis is the lanes, and it is contiguous."""
    return _Rows(lanes)(array, types.intp), _address


@intrinsic
def skip(context: Any, owner: Any, count: Any) -> Any:
    """owner[count:]"""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _row(builder, signature.args[0], *values)[1]

    return owner(owner, types.intp), emit


@intrinsic
def prefetch(context: Any, owner: Any) -> Any:
    """Start to fetch the cache line at which these rows begin. Any address is harmless."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [_BYTES, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading, keep_in_all_levels, as_data = map(_INDEX, (0, 3, 1))
        builder.call(function, [values[0], for_reading, keep_in_all_levels, as_data])
        return context.get_dummy_value()

    return types.none(owner), emit


def knowing(**fields: int) -> Any:
    """A function that tells the compiler these whole numbers of a record.

    Each routine that is handed its result is compiled once more, with them as constants.
    """

    def typed(context: Any, owner: Any) -> Any:
        return _Record(owner.layout, fields)(owner), lambda *arguments: arguments[-1][0]

    return intrinsic(typed)


def _by_lane(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, list[Any]]:
    """Whether array[i, first:] holds a whole vector in a row, and each lane's address."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    last = builder.sub(cgutils.unpack_tuple(builder, array.shape)[1], values[2].type(1))
    stride = cgutils.unpack_tuple(builder, array.strides)[1]
    columns = [builder.add(values[2], last.type(lane)) for lane in range(LANES)]
    whole = builder.and_(
        builder.icmp_signed("<=", columns[-1], last),
        builder.icmp_signed("==", stride, stride.type(8)),
    )
    held = [builder.select(builder.icmp_signed("<", one, last), one, last) for one in columns]
    places = [_address(context, builder, signature, [*values[:2], column]) for column in held]
    return whole, [builder.bitcast(place, VECTOR.element.as_pointer()) for place in places]


@intrinsic
def load(context: Any, array: Any, i: Any, first: Any) -> Any:
    """array[i, first : first + LANES]. Lanes beyond the array's end repeat its last column."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole, places = _by_lane(context, builder, signature, values)
        result = cgutils.alloca_once(builder, VECTOR)
        with builder.if_else(whole, likely=True) as (at_once, one_by_one):
            with at_once:
                builder.store(_read(context, builder, lanes, places[0]), result)
            with one_by_one:
                vector = VECTOR(ir.Undefined)
                for lane, place in enumerate(places):
                    vector = builder.insert_element(vector, builder.load(place), _INDEX(lane))
                builder.store(vector, result)
        return builder.load(result)

    return lanes(array, types.intp, types.intp), emit


@intrinsic
def store(context: Any, array: Any, i: Any, first: Any, value: Any) -> Any:
    """array[i, first : first + LANES] = value, as far as the array goes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole, places = _by_lane(context, builder, signature, values)
        with builder.if_else(whole, likely=True) as (at_once, one_by_one):
            with at_once:
                _write(context, builder, lanes, places[0], lanes, values[3])
            with one_by_one:
                for lane in reversed(range(LANES)):  # so that the last column gets its own lane
                    builder.store(builder.extract_element(values[3], _INDEX(lane)), places[lane])
        return context.get_dummy_value()

    return types.none(array, types.intp, types.intp, lanes), emit
