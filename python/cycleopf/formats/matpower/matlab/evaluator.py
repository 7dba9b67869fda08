"""Work out the variables that a file would set."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from cycleopf.errors import CaseError
from cycleopf.formats.matpower.matlab import arrays, functions, indexing, syntax
from cycleopf.formats.matpower.matlab.arrays import Value, matrix_of
from cycleopf.formats.matpower.matlab.parser import Parser
from cycleopf.formats.matpower.matlab.syntax import Expression, Refusal
from cycleopf.formats.matpower.matlab.tokens import blank_block_comments, tokenise


class Workspace(NamedTuple):
    variables: dict[str, Any]
    outputs: list[str]  # what the function returns; a script returns nothing


def evaluate(text: str, source: str, fast: bool = True) -> Workspace:
    """Evaluate `text`, or refuse it by line. `fast=False` leaves plain rows to the parser."""
    evaluator = _Evaluator(arrays.Budget(len(text)))
    try:
        with np.errstate(all="ignore"):  # 1/0 is Inf, as in MATLAB
            evaluator.run(Parser(tokenise(blank_block_comments(text), fast)).file())
    except Refusal as refusal:
        line = text.count("\n", 0, evaluator.at if refusal.at is None else refusal.at) + 1
        raise CaseError(f"{source}, line {line}: {refusal}.") from None
    return Workspace(evaluator.variables, evaluator.outputs)


class _Evaluator:
    def __init__(self, budget: arrays.Budget) -> None:
        self.variables: dict[str, Any] = {}
        self.outputs: list[str] = []
        self.at = 0
        self._budget = budget
        self._ends: list[int] = []

    def run(self, statements: Iterable[syntax.Statement]) -> bool:
        """False once a `return` is reached."""
        for statement in statements:
            self.at = statement.at
            match statement:
                case syntax.Header(outputs):
                    self.outputs = outputs
                case syntax.Command("return"):
                    return False
                case syntax.Command("define_constants"):
                    for columns in functions.INDEX_FUNCTIONS.values():
                        self.variables |= {name: matrix_of(k) for name, k in columns.items()}
                case syntax.Conditional(branches):
                    taken = (body for test, body in branches if self._holds(test))
                    if not self.run(next(taken, [])):
                        return False
                case syntax.Assignment(targets, expression):
                    values = self._results(expression, len(targets))
                    deleting = isinstance(expression, syntax.Matrix) and not (
                        expression.rows or expression.braces
                    )
                    for target, value in zip(targets, values, strict=False):
                        if target is not None:
                            self._assign(target, value, deleting)
        return True

    def _results(self, expression: Expression, count: int) -> list[Value]:
        name = ""
        if isinstance(expression, syntax.Reference) and expression.name not in self.variables:
            name = expression.name
        results: list[Value]
        if name in functions.INDEX_FUNCTIONS:
            results = [matrix_of(k) for k in functions.INDEX_FUNCTIONS[name].values()]
        else:
            results = [self._value(expression)]
            if name == "size" and count == 2:
                results = [matrix_of(size) for size in arrays.numbers(results[0]).flat]
        if len(results) < count:
            raise Refusal(f"{count} values are asked for, but only {len(results)} can be given")
        return results

    def _assign(self, target: syntax.Reference, value: Value, deleting: bool) -> None:
        if target.name in ("Inf", "inf"):  # plain rows would not see the new meaning
            raise Refusal(f"`{target.name}` cannot be redefined")
        # Copying here lets an indexed edit work in place.
        value = arrays.copied(value, self._budget)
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
            value = arrays.cell_of(value, self._budget) if subscript.braces else _indexable(value)
            array = _indexable(owner.get(names[-1], np.empty((0, 0), dtype=value.dtype)))
            indices = self._indices(array, subscript)
            if deleting and not subscript.braces:
                value = indexing.delete(array, indices, self._budget)
            else:
                value = indexing.write(array, indices, value, self._budget)
        owner[names[-1]] = value

    def _value(self, expression: Expression) -> Value:
        match expression:
            case syntax.Constant(value):
                return matrix_of(value) if isinstance(value, float) else value
            case syntax.Prefixed(operator, operand):
                return arrays.prefixed(operator, self._value(operand), self._budget)
            case syntax.Chain(first, steps):
                value = self._value(first)
                for operator, operands in steps:
                    value = self._step(value, operator, operands)
                return value
            case syntax.Matrix(rows, braces):
                values = [(self._row(row, braces), row.at) for row in rows]
                return arrays.stacked(values, self._budget)
            case syntax.Reference():
                return self._lookup(expression)
            case syntax.End() if self._ends:
                return matrix_of(self._ends[-1])
        raise Refusal("`end` and a lone `:` have a value only in a subscript")

    def _holds(self, condition: Expression) -> bool:
        return arrays.is_true(self._value(condition), self._budget)

    def _step(self, left: Value, operator: str, operands: list[Expression]) -> Value:
        if operator in ("'", ".'"):
            return _indexable(left).T
        if operator in ("&&", "||"):
            truth = arrays.is_true(left, self._budget)
            if truth == (operator == "&&"):
                truth = self._holds(operands[0])
            return np.array([[truth]])
        if operator == ":":
            *step, stop = [arrays.scalar(self._value(operand)) for operand in operands]
            return arrays.colon(arrays.scalar(left), step[0] if step else 1.0, stop, self._budget)
        return arrays.binary(operator, left, self._value(operands[0]), self._budget)

    def _row(self, row: syntax.Row, braces: bool) -> Value:
        first = row.items[0]
        if isinstance(first, syntax.Constant) and isinstance(first.value, np.ndarray):
            return first.value
        try:
            values = [self._value(item) for item in row.items]
            if braces:
                values = [arrays.cell_of(value, self._budget) for value in values]
            return arrays.side_by_side(values, self._budget)
        except Refusal as refusal:
            raise Refusal(str(refusal), refusal.at or row.at) from None

    def _lookup(self, reference: syntax.Reference) -> Value:
        path = list(reference.path)
        if reference.name in self.variables:
            value = self.variables[reference.name]
        else:
            call = path.pop(0) if path and isinstance(path[0], syntax.Subscript) else None
            items = call.items if isinstance(call, syntax.Subscript) else []
            arguments = [self._value(item) for item in items]
            value = functions.call(reference.name, arguments, self._budget)
        for step in path:
            if isinstance(step, str):
                if not isinstance(value, dict) or step not in value:
                    raise Refusal(f"`{reference.name}` has no field `{step}`", reference.at)
                value = value[step]
                continue
            array = _indexable(value)
            value = indexing.read(array, self._indices(array, step), self._budget)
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
            indices.append(None if isinstance(item, syntax.Everything) else self._value(item))
            self._ends.pop()
        return indices


def _indexable(value: Value) -> np.ndarray:
    if not isinstance(value, np.ndarray):
        raise Refusal("a matrix or a cell array is needed here, not text or a struct")
    return value
