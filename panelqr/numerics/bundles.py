"""Named tuples of arrays that compiled code passes by address.

Numba passes a tuple as all the numbers that describe its arrays, hundreds for a move's arguments.
Compiling their copies takes longer than compiling the move.
"""

from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.core.typing import templates

Tuple = TypeVar("Tuple", bound=type)


class _Bundle(types.Type):
    def __init__(self, name: str, members: dict[str, Any]) -> None:
        self.members = members
        super().__init__(name)

    @property
    def key(self) -> Any:
        return self.name, tuple(self.members.items())

    @property
    def mangling_args(self) -> Any:
        """Symbols must differ if members do."""
        return self.name, (types.Tuple(list(self.members.values())),)


@extending.register_model(_Bundle)
class _Address(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, bundle: _Bundle) -> None:
        members = [manager.lookup(each).get_value_type() for each in bundle.members.values()]
        self.layout = ir.LiteralStructType(members)
        super().__init__(manager, bundle, self.layout.as_pointer())

    def from_argument(self, builder: Any, value: Any) -> Any:
        # No store to an array changes its description, so a loop need not read that again.
        value.add_attribute("noalias")
        return value


@templates.infer_getattr
class _Members(templates.AttributeTemplate):
    key = _Bundle

    def generic_resolve(self, bundle: _Bundle, name: str) -> Any:  # type: ignore[override]
        return bundle.members.get(name)


@extending.lower_getattr_generic(_Bundle)
def _member(context: Any, builder: Any, bundle: _Bundle, address: Any, name: str) -> Any:
    place = list(bundle.members).index(name)
    return builder.load(cgutils.gep_inbounds(builder, address, 0, place))


@extending.unbox(_Bundle)
def _unbox(bundle: _Bundle, given: Any, boxer: Any) -> Any:
    """The caller's tuple keeps the arrays alive, so no reference is counted."""
    builder, api = boxer.builder, boxer.pyapi
    address = cgutils.alloca_once(builder, boxer.context.data_model_manager[bundle].layout)
    for place, kind in enumerate(bundle.members.values()):
        item, slot = (
            api.tuple_getitem(given, place),
            cgutils.gep_inbounds(builder, address, 0, place),
        )
        if isinstance(kind, types.Array):
            api.numba_array_adaptor(item, builder.bitcast(slot, api.voidptr))
        else:
            builder.store(boxer.unbox(kind, item).value, slot)
    return extending.NativeValue(address)


def by_address(cls: Tuple) -> Tuple:
    """Mark a named tuple of arrays and numbers, for ``in_place`` code to read by members' names."""

    @extending.typeof_impl.register(cls)
    def _(value: Any, context: Any) -> _Bundle:
        return _Bundle(
            cls.__name__, dict(zip(value._fields, map(numba.typeof, value), strict=True))
        )

    return cls
