"""MATLAB's values and operators, within a budget of memory.

A matrix is a 2-D array of floats or bools, a cell array is a 2-D array of objects, a text is
a str and a struct is a dict.
"""

from collections import Counter
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from cycleopf.formats.matpower.matlab.budget import Budget
from cycleopf.formats.matpower.matlab.syntax import MAX_NESTING, OddValue, Refusal

Value: TypeAlias = np.ndarray | str | dict[str, Any]

_STRUCT_FIELD_COST = 100  # a field takes the memory and time of about this many numbers
_ELEMENTWISE: dict[str, Callable[..., np.ndarray]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, ".*": np.multiply,
    "/": np.divide, "./": np.divide, "^": np.power, ".^": np.power,
    "==": np.equal, "~=": np.not_equal, "<": np.less, "<=": np.less_equal,
    ">": np.greater, ">=": np.greater_equal, "&": np.logical_and, "|": np.logical_or,
}  # fmt: skip


def numbers(value: Value) -> np.ndarray:
    if not isinstance(value, np.ndarray) or value.dtype == object:
        raise Refusal("numbers are needed here, not text, cells or a struct")
    return value.astype(float, copy=False)


def counted(value: Value, budget: Budget) -> np.ndarray:
    matrix = numbers(value)
    budget.spend(*matrix.shape)
    return matrix


def scalar(value: Value) -> float:
    matrix = numbers(value)
    if matrix.size != 1:
        raise Refusal(f"one number is needed here, not a {shape_of(matrix)} matrix")
    return float(matrix.item())


def matrix_of(number: float) -> np.ndarray:
    return np.array([[number]], dtype=float)


def laid_like(vector: np.ndarray, values: np.ndarray) -> np.ndarray:
    return values.reshape((1, -1) if len(vector) == 1 else (-1, 1))


def shape_of(matrix: np.ndarray) -> str:
    return "{}×{}".format(*matrix.shape)


def logical(value: Value) -> np.ndarray:
    matrix = numbers(value)
    if np.isnan(matrix).any():
        raise Refusal("NaN is neither true nor false")
    return matrix != 0


def is_true(value: Value, budget: Budget) -> bool:
    matrix = logical(value)
    budget.spend(*matrix.shape)
    return matrix.size > 0 and bool(matrix.all())


def real(result: np.ndarray, *operands: np.ndarray) -> np.ndarray:
    """Refuse a NaN that would be a complex number in MATLAB."""
    if np.isnan(result).any() and not any(np.isnan(operand).any() for operand in operands):
        raise Refusal("the result is not a real number")
    return result


def copied(value: Value, budget: Budget, depth: int = 0) -> Value:
    if isinstance(value, dict):
        if depth > MAX_NESTING:
            raise Refusal(f"structs are nested more than {MAX_NESTING} levels deep")
        budget.spend(len(value), _STRUCT_FIELD_COST)
        return {name: copied(field, budget, depth + 1) for name, field in value.items()}
    if isinstance(value, np.ndarray):
        budget.spend(*value.shape)
        return value.copy()
    return value


def pairwise(function: Callable[..., np.ndarray], a: Value, b: Value, budget: Budget) -> np.ndarray:
    left, right = numbers(a), numbers(b)
    try:
        shape = np.broadcast_shapes(left.shape, right.shape)
    except ValueError:
        raise Refusal(f"the sizes {shape_of(left)} and {shape_of(right)} do not match") from None
    budget.spend(*shape)
    return function(left, right)


def binary(operator: str, a: Value, b: Value, budget: Budget) -> np.ndarray:
    left, right = (logical(a), logical(b)) if operator in ("&", "|") else (numbers(a), numbers(b))
    scalars = (left.size == 1, right.size == 1)
    if not {"*": any(scalars), "/": scalars[1], "^": all(scalars)}.get(operator, True):
        raise Refusal(f"`{operator}` of matrices is not supported; `.{operator}` is")
    result = pairwise(_ELEMENTWISE[operator], left, right, budget)
    return real(result, left, right) if operator in ("^", ".^") else result


def prefixed(operator: str, value: Value, budget: Budget) -> np.ndarray:
    matrix = counted(value, budget)
    if operator == "~":
        return ~logical(matrix)
    return -matrix if operator == "-" else matrix


def colon(start: float, step: float, stop: float, budget: Budget) -> np.ndarray:
    # The allowance keeps the last element of ranges such as 0:0.1:0.3.
    count = max(np.floor((stop - start) / step + 1e-10) + 1, 0) if step else 0
    budget.spend(count)
    return (start + step * np.arange(int(count))).reshape(1, -1)


def cell_of(value: Value, budget: Budget) -> np.ndarray:
    cell = np.empty((1, 1), dtype=object)
    cell[0, 0] = value if isinstance(value, str) else copied(numbers(value), budget)
    return cell


def side_by_side(values: list[Value], budget: Budget) -> Value:
    if texts := [value for value in values if isinstance(value, str)]:
        if len(texts) < len(values):
            raise OddValue("text stands in a row of numbers")
        budget.spend(sum(map(len, texts)))
        return "".join(texts)
    blocks = [block for block in map(_block, values) if block.size]
    if len({len(block) for block in blocks}) > 1:
        raise Refusal("the parts of this row differ in height")
    return _joined(blocks, 1, budget)


def stacked(rows: list[tuple[Value, int]], budget: Budget) -> Value:
    """Put rows, each with its place in the text, on top of each other."""
    if len(rows) == 1:
        return rows[0][0]
    placed = [
        (cell_of(row, budget) if isinstance(row, str) else _block(row), at) for row, at in rows
    ]
    placed = [(block, at) for block, at in placed if block.size]
    widths: Counter[int] = Counter()
    for block, _ in placed:
        widths[block.shape[1]] += len(block)
    if len(widths) > 1:
        usual = widths.most_common(1)[0][0]
        width, at = next((block.shape[1], at) for block, at in placed if block.shape[1] != usual)
        raise Refusal(f"this row has {width} values, but other rows of its table have {usual}", at)
    return _joined([block for block, _ in placed], 0, budget)


def _block(value: Value) -> np.ndarray:
    if not isinstance(value, np.ndarray):
        raise OddValue("arrays of structs are not supported")
    return value


def _joined(blocks: list[np.ndarray], axis: int, budget: Budget) -> np.ndarray:
    if len({block.dtype == object for block in blocks}) > 1:
        raise OddValue("text or cells stand among numbers")
    budget.spend(sum(block.size for block in blocks))
    return np.concatenate(blocks, axis) if blocks else np.empty((0, 0))
