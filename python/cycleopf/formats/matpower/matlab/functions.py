"""The functions and constants that a case file may use. None of them touches anything outside."""

from collections.abc import Callable
from functools import cache, partial
from inspect import signature

import numpy as np

from cycleopf.formats.matpower.matlab import arrays
from cycleopf.formats.matpower.matlab.arrays import Value, counted, matrix_of, numbers, scalar
from cycleopf.formats.matpower.matlab.budget import Budget
from cycleopf.formats.matpower.matlab.syntax import OddValue, Refusal


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# MATPOWER's column numbers, in the order in which its functions return them.
INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
    | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
    "idx_ct": _numbered("CT_LABEL CT_PROB CT_TABLE")
    | _numbered("CT_TBUS CT_TGEN CT_TBRCH CT_TAREABUS CT_TAREAGEN CT_TAREABRCH")
    | _numbered("CT_ROW CT_COL CT_CHGTYPE", 4)
    | _numbered("CT_REP CT_REL CT_ADD")
    | _numbered("CT_NEWVAL", 7)
    | _numbered("CT_TLOAD CT_TAREALOAD", 7)
    | _numbered("CT_LOAD_ALL_PQ CT_LOAD_FIX_PQ CT_LOAD_DIS_PQ")
    | _numbered("CT_LOAD_ALL_P CT_LOAD_FIX_P CT_LOAD_DIS_P", 4)
    | _numbered("CT_TGENCOST CT_TAREAGENCOST", 9)
    | {"CT_MODCOST_F": -1, "CT_MODCOST_X": -2},
}
_DCLINE_COLUMNS = _numbered(
    "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1"
    " MU_PMIN MU_PMAX MU_QMINF MU_QMAXF MU_QMINT MU_QMAXT"
)

_CONSTANTS = {"pi": np.pi, "eps": 2.0**-52, "nargin": 0, "nargout": 1}
_FILLS = {
    "zeros": 0.0, "ones": 1.0, "true": True, "false": False,
    "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan,
}  # fmt: skip
_ELEMENTWISE: dict[str, Callable[..., np.ndarray]] = {
    "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "log10": np.log10, "abs": np.abs,
    "sin": np.sin, "cos": np.cos, "tan": np.tan,
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "deg2rad": np.deg2rad, "rad2deg": np.rad2deg,
    "sign": np.sign, "floor": np.floor, "ceil": np.ceil, "fix": np.trunc,
    "round": lambda x: np.trunc(x + np.copysign(np.nextafter(0.5, 0), x)),  # halves leave zero
    "isinf": np.isinf, "isnan": np.isnan, "isfinite": np.isfinite,
}  # fmt: skip


def call(name: str, arguments: list[Value], budget: Budget) -> Value:
    if not _takes(name, len(arguments)):
        raise Refusal(f"`{name}` with {len(arguments)} arguments is not supported")
    return FUNCTIONS[name](budget, *arguments)


@cache
def _takes(name: str, count: int) -> bool:
    try:
        signature(FUNCTIONS[name]).bind(None, *range(count))
    except TypeError:
        return False
    return True


def _constant(value: float, budget: Budget) -> Value:
    return matrix_of(value)


def _elementwise(function: Callable[..., np.ndarray], budget: Budget, value: Value) -> Value:
    matrix = counted(value, budget)
    return arrays.real(function(matrix), matrix)


def _filled(fill: float, budget: Budget, *sizes: Value) -> Value:
    return np.full(_shape(sizes, budget), fill)


def _repmat(budget: Budget, value: Value, *sizes: Value) -> Value:
    matrix, (down, across) = numbers(value), _shape(sizes, budget)
    budget.spend(down * matrix.shape[0], across * matrix.shape[1])
    return _still_logical(np.tile(matrix, (down, across)), value)


def _size(budget: Budget, value: Value, axis: Value | None = None) -> Value:
    shape = _dimensions(value)
    if axis is None:
        return np.array([shape], dtype=float)
    if scalar(axis) not in (1, 2):
        raise Refusal("the second argument of `size` is 1 or 2")
    return matrix_of(shape[int(scalar(axis)) - 1])


def _length(budget: Budget, value: Value) -> Value:
    shape = _dimensions(value)
    return matrix_of(max(shape) if all(shape) else 0)


def _find(budget: Budget, value: Value) -> Value:
    matrix = counted(value, budget)
    return arrays.laid_like(matrix, np.flatnonzero(matrix.T) + 1.0)


def _ismember(budget: Budget, value: Value, among: Value) -> Value:
    return np.isin(counted(value, budget), counted(among, budget))


def _reduce(function: np.ufunc, budget: Budget, value: Value) -> np.ndarray:
    matrix = counted(value, budget)
    if not matrix.size and function.identity is None:
        return np.empty((0, 0))
    is_vector = len(matrix) == 1 or matrix.shape == (0, 0)
    return function.reduce(matrix, axis=None if is_vector else 0, keepdims=True)


def _extreme(function: np.ufunc, budget: Budget, a: Value, b: Value | None = None) -> Value:
    if b is None:
        return _still_logical(_reduce(function, budget, a), a)
    return _still_logical(arrays.pairwise(function, a, b, budget), a, b)


def _still_logical(result: np.ndarray, *arguments: Value) -> np.ndarray:
    """As a subscript, true picks its own place and 1 picks the first."""
    masks = all(isinstance(value, np.ndarray) and value.dtype == bool for value in arguments)
    return result.astype(bool) if masks else result


def _modulo(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    # MATLAB rounds a quotient that is nearly whole, so mod(0.3, 0.1) is 0.
    is_multiple = (b != np.round(b)) & np.isclose(a / b, np.round(a / b), rtol=2.0**-52, atol=0)
    return np.where(b == 0, a, np.where(is_multiple, 0.0, np.mod(a, b)))


def _same_text(fold: Callable[[str], str], budget: Budget, a: Value, b: Value) -> Value:
    cells, text = (b, a) if isinstance(a, str) else (a, b)
    if not isinstance(text, str):
        raise Refusal("one of the two that are compared must be text")
    if not (isinstance(cells, np.ndarray) and cells.dtype == object):
        cells = np.array([[cells if isinstance(cells, str) else None]], dtype=object)
    budget.spend_steps(cells.size)
    budget.spend(len(text) + sum(len(cell) for cell in cells.flat if isinstance(cell, str)))
    wanted = fold(text)
    same = [isinstance(cell, str) and fold(cell) == wanted for cell in cells.flat]
    return np.array(same, dtype=bool).reshape(cells.shape)


def _has_field(value: Value, name: Value) -> bool:
    if not isinstance(name, str):
        raise Refusal("a field is named by one text")
    return isinstance(value, dict) and name in value


def _without_field(budget: Budget, value: Value, name: Value) -> Value:
    if not (_has_field(value, name) and isinstance(value, dict)):
        raise Refusal(f"there is no field `{name!s:.60}` to remove")
    budget.spend_steps(len(value))
    return {field: content for field, content in value.items() if field != name}


def _error(budget: Budget, message: Value, *values: Value) -> Value:
    raise Refusal(f"the file stops with the error {message!r:.200}")


def _sparse(budget: Budget, *values: Value) -> Value:
    """A case has no other use for it."""
    raise OddValue("user constraints and costs, here given with `sparse`, are not supported")


def _is_load(budget: Budget, gen: Value) -> Value:
    matrix = counted(gen, budget)
    if matrix.shape[1] < 10:
        raise Refusal("`isload` needs the first 10 columns of `gen`")
    return (matrix[:, [9]] < 0) & (matrix[:, [8]] == 0)


def _toggle_dcline(budget: Budget, case: Value, state: Value) -> Value:
    if not isinstance(state, str) or state.lower() != "on":
        raise Refusal("DC lines are always modelled; give one status 0 to switch it off")
    return case


def _toggle(field: str, budget: Budget, case: Value, state: Value) -> Value:
    """An extension of the optimal power flow, which the reader knows by its field."""
    if not (isinstance(case, dict) and isinstance(state, str) and state.lower() in ("on", "off")):
        raise Refusal("an extension is toggled with a case, and 'on' or 'off'")
    budget.spend_steps(len(case))
    others = {name: value for name, value in case.items() if name != field}
    return {field: {"on": matrix_of(1)}} | case if state.lower() == "on" else others


def _dimensions(value: Value) -> tuple[int, ...]:
    if isinstance(value, np.ndarray):
        return value.shape
    return (1, len(value) if isinstance(value, str) else 1)


def _shape(sizes: tuple[Value, ...], budget: Budget) -> tuple[int, int]:
    given = [size for value in sizes for size in numbers(value).flat[:3].tolist()] or [1.0]
    if len(given) > 2 or not all(size.is_integer() for size in given):
        raise Refusal("a size is one or two whole numbers")
    rows, columns = max(given[0], 0), max(given[-1], 0)
    budget.spend(rows, columns)
    return int(rows), int(columns)


FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: partial(_constant, value) for name, value in _CONSTANTS.items()},
    **{name: partial(_filled, fill) for name, fill in _FILLS.items()},
    **{name: partial(_elementwise, function) for name, function in _ELEMENTWISE.items()},
    "repmat": _repmat,
    "size": _size,
    "length": _length,
    "numel": lambda budget, value: matrix_of(float(np.prod(_dimensions(value)))),
    "isempty": lambda budget, value: np.array([[0 in _dimensions(value)]]),
    "find": _find,
    "ismember": _ismember,
    "sum": partial(_reduce, np.add),
    "any": partial(_reduce, np.logical_or),
    "all": partial(_reduce, np.logical_and),
    "min": partial(_extreme, np.fmin),
    "max": partial(_extreme, np.fmax),
    "mod": lambda budget, a, b: arrays.pairwise(_modulo, a, b, budget),
    "strcmp": partial(_same_text, str),
    "strcmpi": partial(_same_text, str.lower),
    "struct": lambda budget: {},
    "isfield": lambda budget, value, name: np.array([[_has_field(value, name)]]),
    "rmfield": _without_field,
    "error": _error,
    "sparse": _sparse,
    "isload": _is_load,
    "idx_dcline": lambda budget: {name: matrix_of(k) for name, k in _DCLINE_COLUMNS.items()},
    "toggle_dcline": _toggle_dcline,
    "toggle_reserves": partial(_toggle, "reserves"),
    "toggle_iflims": partial(_toggle, "if"),
    "toggle_softlims": partial(_toggle, "softlims"),
}
