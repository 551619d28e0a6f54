"""Named tuples of arrays, such as `Cells`, passed between kernels' steps by reference.

numba would pass every word of every array's description as an argument of its own, hundreds to
a call, which makes both compiling and calling slow.
"""

import zlib
from typing import Any

import numpy as np
from llvmlite import ir
from numba import typeof, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

from purna_kernels import layout
from purna_kernels.machine import instructions


class BundleType(types.Type):  # type: ignore[misc]
    def __init__(self, contents: Any) -> None:
        self.contents = contents
        name = contents.instance_class.__name__
        super().__init__(f"{name}{zlib.crc32(repr(contents).encode()):08x}")


@register_model(BundleType)  # type: ignore[untyped-decorator]
def _model(manager: Any, kind: BundleType) -> Any:
    pointer = manager.lookup(kind.contents).get_value_type().as_pointer()
    return models.PrimitiveModel(manager, kind, pointer)


@unbox(BundleType)  # type: ignore[untyped-decorator]
def _unbox(kind: BundleType, bundle: Any, boxing: Any) -> Any:
    contents = boxing.unbox(kind.contents, bundle)
    place = cgutils.alloca_once_value(boxing.builder, contents.value)
    return NativeValue(place, contents.is_error, contents.cleanup)


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = BundleType

    def generic_resolve(self, kind: BundleType, name: str) -> Any:
        return dict(zip(kind.contents.fields, kind.contents, strict=True)).get(name)


def _unchanging(builder: Any, place: Any) -> Any:
    """A value, loaded word by word, with the promise that no kernel writes to it."""
    kind = place.type.pointee
    if not isinstance(kind, ir.Aggregate):
        word = builder.load(place)
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word
    value = kind(ir.Undefined)
    for k in range(len(kind.elements)):
        part = _unchanging(builder, cgutils.gep_inbounds(builder, place, 0, k))
        value = builder.insert_value(value, part, k)
    return value


@lower_getattr_generic(BundleType)  # type: ignore[untyped-decorator]
def _field(_: Any, builder: Any, kind: BundleType, bundle: Any, name: str) -> Any:
    index = kind.contents.fields.index(name)
    return _unchanging(builder, cgutils.gep_inbounds(builder, bundle, 0, index))


_TYPES: dict[Any, BundleType] = {}


def _outline(part: Any) -> Any:
    """All that numba's type of a part depends on. It is much quicker to find than that type."""
    if isinstance(part, np.ndarray):
        flags = part.flags
        return part.dtype, part.ndim, flags.c_contiguous, flags.f_contiguous, flags.writeable
    return (type(part), *map(_outline, part)) if isinstance(part, tuple) else type(part)


def _type_of(bundle: Any, _: Any) -> BundleType:
    outline = _outline(bundle)
    if outline not in _TYPES:
        parts = [typeof(part) for part in bundle]
        _TYPES[outline] = BundleType(types.NamedTuple(parts, type(bundle)))
    return _TYPES[outline]


def pass_by_reference() -> None:
    """Do so with every named tuple that `layout` and `instructions` declare."""
    for declared in (*vars(layout).values(), *vars(instructions).values()):
        if isinstance(declared, type) and issubclass(declared, tuple):
            typeof_impl.register(declared)(_type_of)
