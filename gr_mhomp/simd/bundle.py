"""Dataclasses of arrays that kernels receive as one pointer.

Numba passes a named tuple field by field, which for our hundreds of words cost a third of a
small frame's time. A bundle is instead a table of addresses and shapes, written once.
"""

import functools
import zlib
from dataclasses import dataclass, fields
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, lower_getattr_generic, models, register_model, unbox

from gr_mhomp.simd.compiling.arrays import array_value

_WORD = ir.IntType(8 * np.dtype(np.intp).itemsize)
_NUMBERS: dict[Any, type] = {bool: np.bool_, int: np.intp, float: np.float64}


@dataclass(frozen=True, eq=False)
class Bundle:
    """Each field is a contiguous array, another bundle, or a constant declared as bool, int or float."""

    def __post_init__(self) -> None:
        content, layout = b"", []
        for field in fields(self):
            value = getattr(self, field.name)
            if field.type in _NUMBERS:
                entry: Any = np.array(value, _NUMBERS[field.type])
                kind = numba.from_dtype(entry.dtype)
            elif isinstance(value, Bundle):
                kind, entry = vars(value)["_numba_type_"], np.array(vars(value)["_address"], np.uintp)
            elif value.flags.c_contiguous:
                kind = _array_type(value.dtype, value.ndim)
                entry = np.array([value.ctypes.data, *value.shape], np.uintp)
            else:
                raise ValueError(f"{type(self).__name__}.{field.name} is not contiguous")
            layout.append((field.name, kind, len(content) * 8 // _WORD.width))
            content += entry.tobytes() + bytes(-entry.nbytes % 8)
        table = np.frombuffer(content, np.uint64).copy()
        vars(self).update(
            _table=table, _address=table.ctypes.data, _numba_type_=_BundleType(type(self).__name__, tuple(layout))
        )

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        """A copy needs a table of its own."""
        return type(self), tuple(getattr(self, field.name) for field in fields(self))


@functools.cache
def _array_type(dtype: np.dtype, n_dims: int) -> Any:
    return types.Array(numba.from_dtype(dtype), n_dims, "C")


class _BundleType(types.Type):
    def __init__(self, name: str, layout: tuple[tuple[str, Any, int], ...]) -> None:
        self.layout = layout
        super().__init__(f"{name}{zlib.crc32(repr(layout).encode()):x}")  # kernels are linked by this name

    @property
    def key(self) -> Any:
        return self.name, self.layout

    def field(self, name: str) -> tuple[Any, int]:
        return next((kind, offset) for field, kind, offset in self.layout if field == name)


@register_model(_BundleType)
class _BundleModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _WORD.as_pointer())


@unbox(_BundleType)
def _unbox(_: Any, bundle: Any, native: Any) -> Any:
    address = native.pyapi.object_getattr_string(bundle, "_address")
    pointer = native.pyapi.long_as_voidptr(address)
    native.pyapi.decref(address)
    return NativeValue(native.builder.bitcast(pointer, _WORD.as_pointer()))


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _BundleType

    def generic_resolve(self, bundle: Any, name: str) -> Any:  # type: ignore[override]
        return bundle.field(name)[0]


@lower_getattr_generic(_BundleType)
def _read_field(context: Any, builder: Any, bundle: Any, table: Any, name: str) -> Any:
    kind, offset = bundle.field(name)

    def word(index: int, as_type: Any) -> Any:
        value = builder.load(builder.bitcast(builder.gep(table, [_WORD(offset + index)]), as_type.as_pointer()))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))  # so that loops read it once
        return value

    if isinstance(kind, _BundleType):
        return word(0, _WORD.as_pointer())
    if not isinstance(kind, types.Array):
        return context.data_model_manager[kind].from_data(builder, word(0, context.get_data_type(kind)))
    data = word(0, context.get_data_type(kind.dtype).as_pointer())
    shape = [word(1 + n, _WORD) for n in range(kind.ndim)]
    return array_value(context, builder, kind, data, shape)
