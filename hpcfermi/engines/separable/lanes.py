"""Arithmetic on several adjacent doubles at once, in one register, for compiled loops.

Numba vectorizes a plain loop, but cannot be told to keep a tile of sums in registers. Arrays must
be in C order and hold doubles. Their elements are counted flat, and bounds are not checked.
"""

import contextlib
from typing import Any

from llvmlite import binding, ir
from numba import extending, types
from numba.extending import models, register_model

# As many as a register of this processor holds. Results do not depend on it.
LANES = 4
# LLVM cannot list the features of every processor.
with contextlib.suppress(RuntimeError):
    LANES = 8 if binding.get_host_cpu_features().get("avx512f") else LANES
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    pass


_TYPE = _Lanes("lanes")
register_model(_Lanes)(lambda manager, own: models.PrimitiveModel(manager, own, _VECTOR))
# Callers leave out the first argument, which the declared type does not say.
intrinsic: Any = extending.intrinsic


def _element(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [arguments[1]])


@intrinsic
def load(typing: Any, array: Any, start: Any) -> Any:
    """The elements from `start` on."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = _element(context, builder, signature, arguments)
        return builder.load(builder.bitcast(first, _VECTOR.as_pointer()), align=8)

    return _TYPE(array, types.intp), build


@intrinsic
def store(typing: Any, array: Any, start: Any, values: Any) -> Any:
    """The reverse of `load`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        first = _element(context, builder, signature, arguments)
        builder.store(arguments[2], builder.bitcast(first, _VECTOR.as_pointer()), align=8)

    return types.void(array, types.intp, _TYPE), build


@intrinsic
def times(typing: Any, array: Any, index: Any, values: Any) -> Any:
    """All the lanes, times one element of an array."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        factor = builder.load(_element(context, builder, signature, arguments))
        first = builder.insert_element(_VECTOR(ir.Undefined), factor, ir.IntType(32)(0))
        every = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))
        return builder.fmul(every, arguments[2], flags=["contract"])

    return _TYPE(array, types.intp, _TYPE), build


@intrinsic
def plus(typing: Any, first: Any, second: Any) -> Any:
    """Lane by lane."""
    return _TYPE(_TYPE, _TYPE), lambda _, builder, __, own: builder.fadd(*own, flags=["contract"])


@intrinsic
def minus(typing: Any, first: Any, second: Any) -> Any:
    """Lane by lane."""
    return _TYPE(_TYPE, _TYPE), lambda _, builder, __, own: builder.fsub(*own)
