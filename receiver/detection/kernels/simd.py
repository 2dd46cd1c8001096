"""A vector of float64 lanes for kernels, which LLVM maps to whatever registers the machine has.

Rows here are a few dozen numbers long: too short for the auto-vectoriser, whose set-up and remainder
loops would take most of the time. Instead rows are padded to whole vectors.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, codegen, config, types
from numba.extending import models, register_model
from numpy.typing import DTypeLike, NDArray

from receiver.detection.kernels.jit import intrinsic

# Two registers a vector, so that independent multiply-adds hide each other's latency.
_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
LANES = 16 if "+avx512f" in _FEATURES else 8
COMPLEX_LANES = LANES // 2
_CACHE_LINE = 64
_LLVM_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def padded_zeros(*shape: int, dtype: DTypeLike = np.complex128) -> NDArray[Any]:
    """Zeros on a cache-line boundary, with the last axis rounded up to whole vectors."""
    itemsize = np.dtype(dtype).itemsize
    per_vector = LANES * 8 // itemsize
    shape = (*shape[:-1], -(-shape[-1] // per_vector) * per_vector)
    size = math.prod(shape) * itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(shape)


class _VectorType(types.Type):
    pass


_vector = _VectorType("Vector")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _LLVM_VECTOR))


def _address(context: Any, builder: Any, row_type: Any, row: Any, index: Any) -> Any:
    data = context.make_array(row_type)(context, builder, row).data
    return builder.bitcast(builder.gep(data, [index]), _LLVM_VECTOR.as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), LANES), order))


@intrinsic
def load(_typing: Any, row: Any, index: Any) -> Any:
    """The vector that starts at row[index]; `row` is contiguous float64 or complex128."""

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, row, args[0], args[1]), align=8)

    return _vector(row, types.intp), emit


@intrinsic
def store(_typing: Any, row: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, row, args[0], args[1]), align=8)

    return types.void(row, types.intp, _vector), emit


@intrinsic
def splat(_typing: Any, value: Any) -> Any:
    """One number in every lane."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        first = builder.insert_element(_LLVM_VECTOR(ir.Undefined), args[0], ir.IntType(32)(0))
        return _shuffle(builder, first, first, [0] * LANES)

    return _vector(types.float64), emit


@intrinsic
def fma(_typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, lane by lane."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        prototype = ir.FunctionType(_LLVM_VECTOR, [_LLVM_VECTOR] * 3)
        return builder.call(
            cgutils.get_or_insert_function(builder.module, prototype, f"llvm.fmuladd.v{LANES}f64"), args
        )

    return _vector(_vector, _vector, _vector), emit


@intrinsic
def negated(_typing: Any, value: Any) -> Any:
    return _vector(_vector), lambda _context, builder, _signature, args: builder.fneg(args[0])


@intrinsic
def times_i(_typing: Any, value: Any) -> Any:
    """Each (real, imaginary) pair of lanes multiplied by the imaginary unit."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        order = [lane - 1 if lane % 2 else LANES + lane + 1 for lane in range(LANES)]
        return _shuffle(builder, args[0], builder.fneg(args[0]), order)

    return _vector(_vector), emit


@intrinsic
def lane_sum(_typing: Any, value: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        total, width = args[0], LANES
        while width := width // 2:
            total = builder.fadd(
                total, _shuffle(builder, total, total, [lane ^ width for lane in range(LANES)])
            )
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float64(_vector), emit
