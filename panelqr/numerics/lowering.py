"""Short machine instructions for loops over ranges, and for whole-number indices into arrays.

Numba's own serve every case, and LLVM then takes seconds to reduce them to these. They count no
references, so they are for ``in_place`` code alone.
"""

from functools import reduce
from typing import Any

from numba.core import cgutils, lowering, types


class PlainLower(lowering.Lower):
    """Anything else is lowered as Numba does it."""

    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")

    def lower_expr(self, kind: Any, expr: Any) -> Any:
        if expr.op in ("getiter", "iternext", "getitem", "static_getitem"):
            given = self.typeof(expr.value.name)
            if expr.op == "getiter" and given == types.range_state64_type:
                return self._begin(kind, given, self.loadvar(expr.value.name))
            if expr.op == "iternext" and given == types.range_iter64_type:
                return self._advance(given, self.loadvar(expr.value.name))
            if expr.op.endswith("getitem") and (index := self._index(given, expr)):
                return self._pick(given, self.loadvar(expr.value.name), index)
        return super().lower_expr(kind, expr)

    def _members(self, kind: Any, value: Any) -> dict[str, Any]:
        names = self.context.data_model_manager[kind]._fields
        return {name: self.builder.extract_value(value, k) for k, name in enumerate(names)}

    def _begin(self, kind: Any, given: Any, value: Any) -> Any:
        span, loop = self._members(given, value), self.context.make_helper(self.builder, kind)
        loop.iter = cgutils.alloca_once_value(self.builder, span["start"])
        loop.stop, loop.step = span["stop"], span["step"]
        return loop._getvalue()

    def _advance(self, given: Any, value: Any) -> Any:
        """The next number, and whether there is one."""
        builder, loop = self.builder, self._members(given, value)
        at, step = builder.load(loop["iter"]), loop["step"]
        builder.store(builder.add(at, step, flags=["nsw"]), loop["iter"])
        below, above = (builder.icmp_signed(sign, at, loop["stop"]) for sign in "<>")
        more = builder.select(builder.icmp_signed(">", step, step.type(0)), below, above)
        return cgutils.make_anonymous_struct(builder, [at, more])

    def _index(self, given: Any, expr: Any) -> list[Any]:
        """The indices, if they are whole numbers into a C-contiguous array of numbers."""
        variable = expr.index if expr.op == "getitem" else expr.index_var
        plain = isinstance(given, types.Array) and isinstance(given.dtype, types.Number)
        if self.context.enable_boundscheck or not plain or given.layout != "C" or variable is None:
            return []
        kind = self.typeof(variable.name)
        several = isinstance(kind, types.BaseTuple)
        kinds = list(kind) if several else [kind]
        if not all(isinstance(each, types.Integer) for each in kinds):
            return []
        value = self.loadvar(variable.name)
        values = cgutils.unpack_tuple(self.builder, value) if several else [value]
        pairs = zip(values, kinds, strict=True)
        return [self.context.cast(self.builder, *pair, types.intp) for pair in pairs]

    def _pick(self, given: Any, value: Any, index: list[Any]) -> Any:
        """An entry, or a view of the remaining axes."""
        builder, array, taken = self.builder, self._members(given, value), len(index)
        shape, offset = cgutils.unpack_tuple(builder, array["shape"]), cgutils.intp_t(0)
        for size, at in zip(shape, index, strict=False):
            at = builder.select(cgutils.is_neg_int(builder, at), builder.add(at, size), at)
            offset = builder.add(builder.mul(offset, size), at)
        array["nitems"] = reduce(builder.mul, shape[taken:], cgutils.intp_t(1))
        offset = builder.mul(offset, array["nitems"])
        array["data"] = builder.gep(array["data"], [offset], inbounds=True)
        if taken == len(shape):
            return builder.load(array["data"], align=None if given.aligned else 1)
        for name in "shape", "strides":
            rest = cgutils.unpack_tuple(builder, array[name])[taken:]
            array[name] = cgutils.pack_array(builder, rest)
        return cgutils.make_anonymous_struct(builder, list(array.values()))
