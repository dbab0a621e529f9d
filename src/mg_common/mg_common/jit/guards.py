"""A compiler pass for the places where Numba would depart from Python without a word.

in the source                       Numba alone                 with this pass
record.input = x                    overwrites the input        is refused
record.array = table[:, 0]          ignores strides and size    copies, as NumPy does
array[1:] += array[:-1]             reads what it just wrote    reads a copy, as NumPy does
record.count = 0.5                  stores 0                    raises
2 ** -count                         gives 0                     raises
"""

import hashlib
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions
from numba.core.typed_passes import NopythonTypeInference
from numba.extending import models, register_model

from mg_common.errors import READ_ONLY_ARRAY, not_a_float
from mg_common.jit.field_access import OBSERVATION

_WHOLE = (types.Integer, types.Boolean)
_NEGATIVE_POWER = (
    "an int to a negative power is a fraction in Python, but 0 in compiled code. "
    "Make the base a float, as in 2.0 ** -n."
)


class GuardError(Exception):
    """Raised where compiled code would silently differ from Python, or write a read-only field.

    Its arguments are the file, the line and the problem.
    """


class ReadOnlyArray(types.NestedArray):
    """The type of an array in a record, to which Numba refuses any write, also through a slice."""

    def __init__(self, dtype: Any, shape: tuple[int, ...]) -> None:
        super().__init__(dtype, shape)
        self.mutable = False
        self.name = f"readonly nestedarray({dtype}, {shape})"

    @property
    def key(self) -> Any:
        return "readonly", super().key


register_model(ReadOnlyArray)(models.NestedArrayModel)


class CheckedRecord(types.Record):
    """A Numba record type that raises TypingError for an unknown field, so Numba names the line.

    Numba's own record raises a bare KeyError, which names neither the line nor the other fields.
    """

    def typeof(self, key: str) -> Any:
        if key not in self.fields:
            fields = tuple(self.fields)
            raise numba.TypingError(f"Field '{key}' was not found in record with fields {fields}")
        return super().typeof(key)


register_model(CheckedRecord)(models.RecordModel)


def write_refusal(layout: np.dtype[Any], name: str) -> str | None:
    """Returns why a field must not be written, or None. The dtype's metadata has the reasons."""
    return layout.metadata["inputs"].get(name) if layout.metadata else None


def record_type(layout: np.dtype[Any]) -> Any:
    """Returns the Numba type of a structured dtype, with its read-only fields marked.

    The `title` of such a field holds the reason why it must not be written.
    """
    fields = []
    for name, (kind, offset, *_) in (layout.fields or {}).items():
        refusal = write_refusal(layout, name)
        field_type = record_type(kind) if kind.names is not None else numba.from_dtype(kind)
        if refusal and isinstance(field_type, types.NestedArray):
            field_type = ReadOnlyArray(field_type.dtype, field_type.shape)
        fields.append((name, {"type": field_type, "offset": offset, "title": refusal}))
    return CheckedRecord(fields, layout.itemsize, aligned=False)


@numba.njit
def _copied(array: Any) -> Any:
    return array.copy()


@numba.njit
def _fill(array: Any, value: Any) -> None:
    array[:] = value


@numba.njit
def _is_fraction(value: float) -> bool:
    return value % 1 != 0


@numba.njit
def _is_negative(value: int) -> bool:
    return value < 0


def _guard(is_wrong: Callable[[Any], bool], place: Any, problem: str) -> Any:
    """Returns a compiled function of one value, which raises GuardError if `is_wrong(value)`."""
    path, line = place.filename, place.line

    def guard(value: Any) -> None:
        if is_wrong(value):
            raise GuardError(path, line, problem)

    # Cached code may hold other guards, whose symbols must not clash with this one's.
    digest = hashlib.sha256(repr((path, line, problem)).encode()).hexdigest()
    guard.__qualname__ = f"guard_{digest}"
    return numba.njit(guard)


class _Rewriter:
    """Inserts the safety checks into one block of Numba's typed code, giving `statements`."""

    def __init__(self, state: Any, block: Any) -> None:
        self._state = state
        self._scope = block.scope
        self.statements: list[Any] = []
        for statement in block.body:
            self._place = statement.loc
            self._rewrite(statement)

    def _type(self, variable: Any) -> Any:
        return types.unliteral(self._state.typemap[variable.name])

    def _assign(self, value: Any, kind: Any) -> Any:
        """Adds the statement `variable = value`, and returns the new variable."""
        variable = self._scope.redefine("$guard", self._place)
        self._state.typemap[variable.name] = kind
        self.statements.append(ir.Assign(value, variable, self._place))
        return variable

    def _resolve(self, node: Any, function: Any, *arguments: Any) -> Any:
        """Stores a call's or an operator's signature for Numba, and returns the result's type."""
        kinds = tuple(map(self._type, arguments))
        signature = self._state.typingctx.resolve_function_type(function, kinds, {})
        self._state.calltypes.pop(node, None)
        self._state.calltypes[node] = signature
        return signature.return_type

    def _call(self, function: Any, *arguments: Any) -> Any:
        """Adds a call of a compiled function, and returns the variable of its result."""
        kind = numba.typeof(function)
        callee = self._assign(ir.Global(function.__name__, function, self._place), kind)
        call = ir.Expr.call(callee, arguments, (), self._place)
        return self._assign(call, self._resolve(call, kind, *arguments))

    def _rewrite(self, statement: Any) -> None:
        if isinstance(statement, ir.SetAttr | ir.StaticSetItem):
            name = statement.attr if isinstance(statement, ir.SetAttr) else statement.index
            if isinstance(self._type(statement.target), types.Record):
                self._rewrite_store(statement, name)
                return
        elif isinstance(statement, ir.Assign) and isinstance(statement.value, ir.Expr):
            self._rewrite_operation(statement.value)
        self.statements.append(statement)

    def _rewrite_store(self, statement: Any, name: str | int) -> None:
        """Rewrites `record.name = value` with safety checks.

        A write to a read-only field raises GuardError now, and a fraction stored in an int or a
        bool raises it at run time. An array is copied first, in case it overlaps the field.
        """
        fields = self._type(statement.target).fields
        name = name if isinstance(name, str) else list(fields)[name]
        field = fields[name]
        value = statement.value
        if field.title:
            raise GuardError(self._place.filename, self._place.line, field.title)
        if isinstance(field.type, types.NestedArray):
            array = self._assign(ir.Expr.getattr(statement.target, name, self._place), field.type)
            if isinstance(self._type(value), types.Array):
                value = self._call(_copied, value)
            self._call(_fill, array, value)
            return
        if isinstance(field.type, types.Record):  # field by field, since the titles may differ
            if not set(field.type.fields) <= set(getattr(self._type(value), "fields", ())):
                problem = f"{name} is not a number. Set its fields one by one."
                raise GuardError(self._place.filename, self._place.line, problem)
            inner = self._assign(ir.Expr.getattr(statement.target, name, self._place), field.type)
            for part, kind in field.type.members:
                source = self._assign(ir.Expr.getattr(value, part, self._place), kind)
                store = ir.SetAttr(inner, part, source, self._place)
                self._state.calltypes[store] = types.none(field.type, kind)
                self._rewrite(store)
            return
        if isinstance(field.type, _WHOLE) and isinstance(self._type(value), types.Float):
            self._call(_guard(_is_fraction, self._place, not_a_float(name)), value)
        self.statements.append(statement)

    def _rewrite_operation(self, operation: Any) -> None:
        """Makes an int to a negative power raise, and makes `a += b` on arrays copy `b` first."""
        if operation.op in ("binop", "inplace_binop"):
            operands = [operation.lhs, operation.rhs]
            is_power = operation.fn in (operator.pow, operator.ipow)
        elif operation.op == "call":
            operands = list(operation.args)
            is_power = getattr(self._type(operation.func), "typing_key", None) is pow
        else:
            return
        kinds = list(map(self._type, operands))
        if is_power and all(isinstance(kind, _WHOLE) for kind in kinds):
            self._call(_guard(_is_negative, self._place, _NEGATIVE_POWER), operands[1])
        if operation.op == "inplace_binop" and all(isinstance(x, types.Array) for x in kinds):
            operation.rhs = self._call(_copied, operation.rhs)
            self._resolve(operation, operation.fn, operation.lhs, operation.rhs)


@register_pass(mutates_CFG=True, analysis_only=False)
class _InferTypes(NopythonTypeInference):
    """Infers types as Numba does, but raises GuardError, with the line, for `read_only += x`."""

    _name = "tickgrid_infer_types"

    def run_pass(self, state: Any) -> bool:
        try:
            return bool(super().run_pass(state))
        except AttributeError:
            self._refuse_update_of_read_only_array(state)
            raise

    def _refuse_update_of_read_only_array(self, state: Any) -> None:
        """Raises GuardError for `read_only_array += x`, by inferring types with `+` for `+=`."""
        blocks = state.func_ir.blocks.values()
        updates = [update for block in blocks for update in block.find_exprs("inplace_binop")]
        if not updates:
            return
        for update in updates:
            update.fn = update.immutable_fn
        super().run_pass(state)
        for update in updates:
            target_type = state.typemap[update.lhs.name]
            if isinstance(target_type, types.Array) and not target_type.mutable:
                raise GuardError(update.loc.filename, update.loc.line, READ_ONLY_ARRAY)


@register_pass(mutates_CFG=False, analysis_only=False)
class _AddGuards(FunctionPass):
    _name = "tickgrid_add_guards"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        if observation := OBSERVATION.get():
            observation.add_function(state)
        for block in state.func_ir.blocks.values():
            block.body = _Rewriter(state, block).statements
        state.func_ir._definitions = build_definitions(state.func_ir.blocks)
        return True


class GuardingCompiler(CompilerBase):
    """Numba's usual compiler, with this module's safety checks added after type inference."""

    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_InferTypes if stage is NopythonTypeInference else stage, description)
            for stage, description in pipeline.passes
        ]
        pipeline.add_pass_after(_AddGuards, _InferTypes)
        pipeline.finalize()
        return [pipeline]
