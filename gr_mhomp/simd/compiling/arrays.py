"""Arrays as LLVM sees them."""

from typing import Any

from numba.core import types


def array_value(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    """A contiguous array that owns nothing."""
    size = context.get_constant(types.intp, context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    strides, n_items = list[Any](), context.get_constant(types.intp, 1)
    for extent in reversed(shape):
        strides.insert(0, builder.mul(n_items, size))
        n_items = builder.mul(n_items, extent)
    model, value = context.data_model_manager[kind], context.get_constant_null(kind)
    for name, part in (("nitems", n_items), ("itemsize", size), ("data", data)):
        value = model.set(builder, value, part, name)
    for name, parts in (("shape", shape), ("strides", strides)):
        for axis, part in enumerate(parts):
            value = builder.insert_value(value, part, [model.get_field_position(name), axis])
    return value
