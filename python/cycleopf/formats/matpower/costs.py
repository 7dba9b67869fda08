"""MATPOWER's cost rows, `model startup shutdown n values...`, to and from cost tables."""

import numpy as np
import pandas as pd

from cycleopf.formats.tables import is_whole
from cycleopf.schema import MAX_COST_DEGREE, cost_degrees

PIECEWISE, POLYNOMIAL = 1, 2
_HEAD = 4  # the columns before the values


def cost_row_errors(key: str, matrix: np.ndarray) -> list[str]:
    """What keeps rows from being read at all. The curves themselves are checked by `load`."""
    if matrix.shape[1] < _HEAD:
        return [f"{key} has {matrix.shape[1]} columns; a row is model, startup, shutdown, n, ..."]
    model, n, room = matrix[:, 0], matrix[:, 3], matrix.shape[1] - _HEAD
    problems = {
        "model is {model:g}, not 1 (piecewise linear) or 2 (polynomial)": ~np.isin(model, (1, 2)),
        "n is {n:g}, not a count": ~(is_whole(n) & (n >= 0)),
        "n = {n:g} coefficients do not fit into its {room} values": (model == 2) & (n > room),
        "n = {n:g} points do not fit into its {room} values": (model == 1) & (n > room / 2),
        f"a polynomial of a degree above {MAX_COST_DEGREE} is not supported": (
            (model == POLYNOMIAL) & (n > MAX_COST_DEGREE + 1) & (n <= room)
        ),
    }
    return [
        f"{key} row {row + 1}: {problem.format(model=model[row], n=n[row], room=room)}"
        for problem, rows in problems.items()
        for row in np.flatnonzero(rows)
    ]


def cost_table(matrix: np.ndarray, index: pd.Index) -> pd.DataFrame:
    """The table of rows that `cost_row_errors` has passed."""
    n, values = matrix[:, 3].astype(np.int64), matrix[:, _HEAD:]
    terms = np.where(matrix[:, 0] == POLYNOMIAL, n, 0)
    coefficients = np.zeros((max(3, terms.max(initial=0)), len(matrix)))
    for degree, coefficient in enumerate(coefficients):
        rows = np.flatnonzero(terms > degree)
        coefficient[rows] = values[rows, terms[rows] - 1 - degree]
    points = np.full(len(matrix), None, dtype=object)
    for row in np.flatnonzero(matrix[:, 0] == PIECEWISE):
        points[row] = tuple(map(tuple, values[row, : 2 * n[row]].reshape(-1, 2).tolist()))
    highest = np.flatnonzero(coefficients.any(axis=1)).max(initial=2)
    columns = {"startup": matrix[:, 1], "shutdown": matrix[:, 2]}
    columns |= {f"c{degree}": coefficients[degree] for degree in (2, 1, 0)}
    columns["points"] = points
    columns |= {f"c{degree}": coefficients[degree] for degree in range(3, highest + 1)}
    return pd.DataFrame(columns, index=index)


def cost_matrix(*tables: pd.DataFrame) -> np.ndarray:
    """The rows of the tables under each other, padded with zeros to one width."""
    blocks = [_cost_rows(table) for table in tables]
    width = max(block.shape[1] for block in blocks)
    return np.vstack([np.pad(block, ((0, 0), (0, width - block.shape[1]))) for block in blocks])


def _cost_rows(table: pd.DataFrame) -> np.ndarray:
    degrees = cost_degrees(table.columns)
    terms = max(degrees.values()) + 1
    points = table["points"].to_numpy()
    corners = {row: np.ravel(points[row]) for row in np.flatnonzero(pd.notna(points))}
    matrix = np.zeros((len(table), _HEAD + max([terms, *map(len, corners.values())])))
    matrix[:, 0], matrix[:, 3] = POLYNOMIAL, terms
    matrix[:, 1], matrix[:, 2] = table["startup"], table["shutdown"]
    for column, degree in degrees.items():
        matrix[:, _HEAD + terms - 1 - degree] = table[column]
    for row, values in corners.items():
        matrix[row, 0], matrix[row, 3] = PIECEWISE, len(values) // 2
        matrix[row, _HEAD : _HEAD + len(values)] = values
    return matrix
