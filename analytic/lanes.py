"""Eight complex numbers that compiled code treats as one, in the processor's vector registers.

The recursions do the same arithmetic at every point of a transform. They take the points eight at a time, as the last
axis of each array. `load` gives such a row as one value, which can be added to and multiplied by another or by a real
number, and `store` puts it back. In plain Python the value is simply a NumPy array.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from kinsim.arrays import Complexes
from kinsim.compiled import INLINED, inlined

N_LANES = 8
Lanes = Any


def load(row: Complexes) -> Lanes:
    return row.copy()


def store(row: Complexes, value: Lanes) -> None:
    row[:] = value


def same(number: float) -> Lanes:
    """A real number in every lane."""
    return complex(number)


@inlined
def add(row: Complexes, value: Lanes) -> None:
    store(row, load(row) + value)


# What follows tells numba how to compile the first three, and the two operators. A value is a vector of real and
# imaginary parts in turn, as in memory.


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES, _VECTOR = _LanesType(), ir.VectorType(ir.DoubleType(), 2 * N_LANES)
_MAY_FUSE = ["contract"]  # a multiplication with the addition after it


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, _VECTOR)


def _rearranged(builder: Any, vector: Any, in_each_pair: tuple[int, int]) -> Any:
    """(0, 0) repeats each real part, (1, 1) each imaginary part, and (1, 0) swaps them."""
    places = [2 * lane + part for lane in range(N_LANES) for part in in_each_pair]
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), len(places))(places))


def _repeated(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), 2 * N_LANES)(None))


def _address(context: Any, builder: Any, kind: Any, row: Any) -> Any:
    return builder.bitcast(context.make_array(kind)(context, builder, row).data, _VECTOR.as_pointer())


@intrinsic
def _load(_typing: Any, row: Any) -> Any:
    def build(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, row, values[0]), align=8)

    return _LANES(row), build


@intrinsic
def _store(_typing: Any, row: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        builder.store(values[1], _address(context, builder, row, values[0]), align=8)
        return context.get_dummy_value()

    return types.none(row, value), build


@intrinsic
def _same(_typing: Any, _number: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        pair = builder.insert_element(_VECTOR(None), values[0], ir.IntType(32)(0))
        return builder.shuffle_vector(pair, pair, ir.VectorType(ir.IntType(32), 2 * N_LANES)([0, 1] * N_LANES))

    return _LANES(types.float64), build


@intrinsic
def _sum(_typing: Any, _first: Any, _second: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.fadd(*values, flags=_MAY_FUSE)

    return _LANES(_LANES, _LANES), build


@intrinsic
def _scaled(_typing: Any, _value: Any, _number: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.fmul(values[0], _repeated(builder, values[1]), flags=_MAY_FUSE)

    return _LANES(_LANES, types.float64), build


@intrinsic
def _product(_typing: Any, _first: Any, _second: Any) -> Any:
    """(a + b i) z = a z + b (i z)."""

    def build(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        first, second = values
        times_i = builder.fmul(_rearranged(builder, second, (1, 0)), _VECTOR([-1.0, 1.0] * N_LANES))
        of_real = builder.fmul(_rearranged(builder, first, (0, 0)), second, flags=_MAY_FUSE)
        of_imaginary = builder.fmul(_rearranged(builder, first, (1, 1)), times_i, flags=_MAY_FUSE)
        return builder.fadd(of_real, of_imaginary, flags=_MAY_FUSE)

    return _LANES(_LANES, _LANES), build


@overload(load, jit_options=INLINED)
def _compiled_load(row):  # type: ignore[no-untyped-def]
    return (lambda row: _load(row)) if row == types.complex128[::1] else None


@overload(store, jit_options=INLINED)
def _compiled_store(row, value):  # type: ignore[no-untyped-def]
    return (lambda row, value: _store(row, value)) if row == types.complex128[::1] else None


@overload(same, jit_options=INLINED)
def _compiled_same(number):  # type: ignore[no-untyped-def]
    return lambda number: _same(number)


@overload(operator.add, jit_options=INLINED)
def _compiled_sum(first, second):  # type: ignore[no-untyped-def]
    return (lambda first, second: _sum(first, second)) if first == second == _LANES else None


@overload(operator.mul, jit_options=INLINED)
def _compiled_product(first, second):  # type: ignore[no-untyped-def]
    if first != _LANES:
        return None
    if second == _LANES:
        return lambda first, second: _product(first, second)
    return lambda first, second: _scaled(first, second)
