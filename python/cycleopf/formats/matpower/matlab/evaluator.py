"""Work out the values of expressions, and assign them to variables."""

from typing import Any

import numpy as np

from cycleopf.formats.matpower.matlab import arrays, functions, indexing, syntax
from cycleopf.formats.matpower.matlab.arrays import Value, matrix_of
from cycleopf.formats.matpower.matlab.budget import Budget
from cycleopf.formats.matpower.matlab.syntax import Expression, Refusal


class Unknown(Refusal):
    """The use of what only running the file could give, such as the result of a power flow."""


class Evaluator:
    def __init__(self, budget: Budget) -> None:
        self.variables: dict[str, Any] = {}
        self.unknown: dict[str, str] = {}  # variable -> why its value is not known
        self.budget = budget
        self._ends: list[int] = []

    def is_variable(self, name: str) -> bool:
        return name in self.variables or name in self.unknown

    def arguments(self, call: syntax.Reference) -> list[Value]:
        first = call.path[0] if call.path else None
        items = first.items if isinstance(first, syntax.Subscript) else []
        return [self.value(item) for item in items]

    def call(self, call: syntax.Reference, count: int) -> list[Value]:
        """What a function returns when it is asked for `count` values; a statement asks for 0."""
        if call.name in functions.INDEX_FUNCTIONS:
            columns = functions.INDEX_FUNCTIONS[call.name]
            self.budget.spend_steps(len(columns))
            return [matrix_of(k) for k in columns.values()]
        if call.name not in functions.FUNCTIONS:
            return self.call_other(call, count)
        result = functions.call(call.name, self.arguments(call), self.budget)
        if call.name == "size" and count == 2:
            return [matrix_of(size) for size in arrays.numbers(result).flat]
        return [result]

    def call_other(self, call: syntax.Reference, count: int) -> list[Value]:
        raise Refusal(
            f"`{call.name[:60]}` is neither a variable set earlier nor a supported function"
        )

    def values(self, expression: Expression, count: int) -> list[Value]:
        """The right side of an assignment to `count` targets."""
        match expression:
            case syntax.Reference(name) if count > 1 and not self.is_variable(name):
                results = self.call(expression, count)
            case _:
                results = [self.value(expression)]
        if len(results) < count:
            raise Refusal(f"{count} values are asked for, but only {len(results)} can be given")
        return results

    def assign(self, target: syntax.Reference, value: Value, deleting: bool = False) -> None:
        if target.name in ("Inf", "inf"):  # plain rows would not see the new meaning
            raise Refusal(f"`{target.name}` cannot be redefined")
        if target.path and target.name in self.unknown:
            return
        self.unknown.pop(target.name, None)
        # Copying here lets an indexed edit work in place.
        value = arrays.copied(value, self.budget)
        path = [target.name, *target.path]
        subscript = path.pop() if isinstance(path[-1], syntax.Subscript) else None
        names = [step for step in path if isinstance(step, str)]
        if len(names) < len(path):
            raise Refusal("a subscript is supported only at the end of an assignment's target")
        owner = self.variables
        for name in names[:-1]:
            owner = owner.setdefault(name, {})
            if not isinstance(owner, dict):
                raise Refusal(f"`{name}` is not a struct")
        if isinstance(subscript, syntax.Subscript):
            if isinstance(owner.get(names[-1]), syntax.Unread):
                return
            value = arrays.cell_of(value, self.budget) if subscript.braces else _indexable(value)
            array = _indexable(owner.get(names[-1], np.empty((0, 0), dtype=value.dtype)))
            indices = self._indices(array, subscript)
            if deleting and not subscript.braces:
                value = indexing.delete(array, indices, self.budget)
            else:
                value = indexing.write(array, indices, value, self.budget)
        owner[names[-1]] = value

    def value(self, expression: Expression) -> Value:
        self.budget.spend_steps()
        match expression:
            case syntax.Constant(value):
                return matrix_of(value) if isinstance(value, float) else value
            case syntax.Prefixed(operator, operand):
                return arrays.prefixed(operator, self.value(operand), self.budget)
            case syntax.Chain(first, steps):
                value = self.value(first)
                for operator, operands in steps:
                    value = self._step(value, operator, operands)
                return value
            case syntax.Matrix(rows, braces):
                values = [(self._row(row, braces), row.at) for row in rows]
                return arrays.stacked(values, self.budget)
            case syntax.Reference():
                return self._lookup(expression)
            case syntax.End() if self._ends:
                return matrix_of(self._ends[-1])
        raise Refusal("`end` and a lone `:` have a value only in a subscript")

    def holds(self, condition: Expression) -> bool:
        return arrays.is_true(self.value(condition), self.budget)

    def _step(self, left: Value, operator: str, operands: list[Expression]) -> Value:
        self.budget.spend_steps()
        if operator in ("'", ".'"):
            return _indexable(left).T
        if operator in ("&&", "||"):
            truth = arrays.is_true(left, self.budget)
            if truth == (operator == "&&"):
                truth = self.holds(operands[0])
            return np.array([[truth]])
        if operator == ":":
            *step, stop = [arrays.scalar(self.value(operand)) for operand in operands]
            return arrays.colon(arrays.scalar(left), step[0] if step else 1.0, stop, self.budget)
        return arrays.binary(operator, left, self.value(operands[0]), self.budget)

    def _row(self, row: syntax.Row, braces: bool) -> Value:
        first = row.items[0]
        if isinstance(first, syntax.Constant) and isinstance(first.value, np.ndarray):
            return first.value
        try:
            values = [self.value(item) for item in row.items]
            if braces:
                values = [arrays.cell_of(value, self.budget) for value in values]
            return arrays.side_by_side(values, self.budget)
        except Refusal as refusal:
            refusal.at = refusal.at or row.at
            raise

    def _lookup(self, reference: syntax.Reference) -> Value:
        path = list(reference.path)
        if reference.name in self.unknown:
            raise Unknown(self.unknown[reference.name])
        if reference.name in self.variables:
            value = self.variables[reference.name]
        else:
            value = self.call(reference, 1)[0]
            if path and isinstance(path[0], syntax.Subscript):
                del path[0]
        for step in path:
            if isinstance(step, str):
                if not isinstance(value, dict) or step not in value:
                    raise Refusal(f"`{reference.name}` has no field `{step}`", reference.at)
                if isinstance(value := value[step], syntax.Unread):
                    raise Refusal(f"`{step}` cannot be used, as {value}", reference.at)
                continue
            array = _indexable(value)
            value = indexing.read(array, self._indices(array, step), self.budget)
            if step.braces:
                if value.dtype != object or value.size != 1:
                    raise Refusal("a subscript in braces must pick one cell of a cell array")
                value = value[0, 0]
        return value

    def _indices(self, array: np.ndarray, subscript: syntax.Subscript) -> list[indexing.Index]:
        indices = []
        extents = indexing.extents(array, len(subscript.items))
        for item, extent in zip(subscript.items, extents, strict=True):
            self._ends.append(extent)
            try:
                indices.append(None if isinstance(item, syntax.Everything) else self.value(item))
            finally:
                self._ends.pop()
        return indices


def _indexable(value: Value) -> np.ndarray:
    if not isinstance(value, np.ndarray):
        raise Refusal("a matrix or a cell array is needed here, not text or a struct")
    return value
