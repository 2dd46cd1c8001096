"""Pass a named tuple between kernels as one pointer.

numba passes a tuple of arrays as some seventy separate arguments, which slows both the calls and the compiler.
"""

from typing import Any

from numba.core import cgutils, imputils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic, models, register_model

from receiver.detection.kernels.jit import intrinsic


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target})")

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        return "Reference", (self.target,)


register_model(_Reference)(
    lambda manager, kind: models.PrimitiveModel(
        manager, kind, manager[kind.target].get_value_type().as_pointer()
    )
)


class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return reference.target[reference.target.fields.index(name)]


def _load_field(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    index = reference.target.fields.index(name)
    value = builder.load(cgutils.gep_inbounds(builder, pointer, 0, index))
    return imputils.impl_ret_borrowed(context, builder, reference.target[index], value)


infer_getattr(_Fields)
lower_getattr_generic(_Reference)(_load_field)


@intrinsic
def by_reference(_typing: Any, fields: Any) -> Any:
    """A pointer to a copy on the caller's stack, whose fields read like the tuple's own."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return cgutils.alloca_once_value(builder, args[0])

    return _Reference(fields)(fields), emit
