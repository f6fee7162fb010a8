"""A shorter way from `array[i, j]` to LLVM's code, which saves about a fifth of a kernel's compile time.

numba copies the whole array structure to the stack at each access, and leaves LLVM to undo that. This computes the
element's address directly, with the same meaning. It extends `numba.core.lowering`, which is not public, so `jit` uses
it only with the releases of numba that it was tested on. Others compile the same kernels, more slowly.
"""

from typing import Any

from numba.core import compiler, compiler_machinery, lowering, typed_passes, types
from numba.core.types.containers import BaseTuple
from numba.core.types.misc import unliteral


class _Lower(lowering.Lower):
    def lower_getitem(self, result_type: Any, expression: Any, array: Any, index: Any, signature: Any) -> Any:
        if not self._is_element(array, index):
            return super().lower_getitem(result_type, expression, array, index, signature)
        element = self.builder.load(self._address(array, index))
        return self.context.cast(self.builder, element, self.typeof(array.name).dtype, result_type)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        if not (self._is_element(array, index) and isinstance(self.typeof(value.name), types.Number)):
            return super().lower_setitem(array, index, value, signature)
        dtype = self.typeof(array.name).dtype
        element = self.context.cast(self.builder, self.loadvar(value.name), self.typeof(value.name), dtype)
        return self.builder.store(element, self._address(array, index))

    def delvar(self, name: str) -> None:
        if self.context.enable_nrt:  # otherwise no references are counted, and there is nothing to release
            super().delvar(name)

    def _is_element(self, array: Any, index: Any) -> bool:
        """Whether this is one number of a contiguous array, at an integer for each axis."""
        kind = self.typeof(array.name)
        if not (isinstance(kind, types.Array) and kind.layout == "C" and kind.aligned):
            return False
        if self.context.enable_boundscheck or not isinstance(kind.dtype, types.Number):
            return False
        parts = self._index_types(index)
        return len(parts) == kind.ndim > 0 and all(unliteral(part) in (types.intp, types.uintp) for part in parts)

    def _index_types(self, index: Any) -> list[Any]:
        kind = self.typeof(index.name)
        return list(kind) if isinstance(kind, BaseTuple) else [kind]

    def _address(self, array: Any, index: Any) -> Any:
        builder = self.builder
        field = self.context.data_model_manager[self.typeof(array.name)].get_field_position
        structure = self.loadvar(array.name)
        places = self.loadvar(index.name)
        several = isinstance(self.typeof(index.name), BaseTuple)
        offset = None
        for axis, kind in enumerate(self._index_types(index)):
            place = builder.extract_value(places, axis) if several else places
            length = builder.extract_value(structure, [field("shape"), axis])
            if kind.signed:  # a negative index counts from the end
                place = builder.select(
                    builder.icmp_signed("<", place, place.type(0)), builder.add(place, length), place
                )
            offset = place if offset is None else builder.add(builder.mul(offset, length), place)
        return builder.gep(builder.extract_value(structure, field("data")), [offset])


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _LoweringPass(typed_passes.NativeLowering):
    _name = "lagwise_lowering"
    lowering_class = _Lower


class Compiler(compiler.Compiler):
    """numba's own pipeline, with that one pass replaced."""

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (_LoweringPass if step is typed_passes.NativeLowering else step, text) for step, text in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]
