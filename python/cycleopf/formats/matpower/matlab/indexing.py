"""Read, write and delete parts of an array, counting from 1 and down the columns."""

from typing import TypeAlias

import numpy as np

from cycleopf.formats.matpower.matlab.arrays import Value, laid_like, numbers, shape_of
from cycleopf.formats.matpower.matlab.budget import Budget
from cycleopf.formats.matpower.matlab.syntax import Refusal

Index: TypeAlias = Value | None  # None is the lone colon


def extents(array: np.ndarray, subscripts: int) -> tuple[int, ...]:
    """What `end` means in each subscript."""
    if subscripts not in (1, 2):
        raise Refusal("an array takes one or two subscripts")
    return array.shape if subscripts == 2 else (array.size,)


def read(array: np.ndarray, indices: list[Index], budget: Budget) -> np.ndarray:
    places = _places_within(array, indices, budget)
    budget.spend(*map(len, places))
    if len(places) == 2:
        return array[np.ix_(*places)]
    picked = array.T.flat[places[0]]
    index = indices[0]
    if not isinstance(index, np.ndarray):
        return picked.reshape(-1, 1)
    if 1 in array.shape and array.size != 1 and 1 in index.shape:
        return laid_like(array, picked)
    if index.dtype == bool:
        return laid_like(index, picked)
    return picked.reshape(index.shape, order="F")


def write(array: np.ndarray, indices: list[Index], value: np.ndarray, budget: Budget) -> np.ndarray:
    """The array after the assignment: the same object, unless it had to grow or change type."""
    if array.size and (array.dtype == object) != (value.dtype == object):
        raise Refusal("cells and numbers cannot be mixed in one array")
    if (array.dtype == object) != (value.dtype == object):
        array = np.empty(array.shape, dtype=value.dtype)
    # A mask stays a mask, or its ones would later pick row 1. Octave would keep a 5; MATLAB not.
    if array.dtype == bool and not np.isin(value, (0, 1)).all():
        raise Refusal("a logical array takes only true, false, 0 and 1")

    # In an array without any size yet, a colon takes its length from the value.
    sizes = extents(value if array.shape == (0, 0) else array, len(indices))
    places = [_places(index, size, budget) for index, size in zip(indices, sizes, strict=True)]
    counts = [len(place) for place in places]
    budget.spend(*counts)
    fits = value.size == counts[0] if len(counts) == 1 else _long(value.shape) == _long(counts)
    if value.size != 1 and not fits:
        wanted = "×".join(map(str, counts))
        raise Refusal(f"{shape_of(value)} values do not fit into {wanted} places")

    needed = [int(place.max(initial=-1)) + 1 for place in places]
    if len(places) == 2:
        array = _grown(array, needed[0], needed[1], budget)
        array[np.ix_(*places)] = value if value.size == 1 else value.reshape(counts)
        return array
    if needed[0] > array.size:
        if min(array.shape) > 1:
            raise Refusal(f"a {shape_of(array)} matrix has no element {needed[0]}")
        rows, columns = (needed[0], 1) if len(array) > 1 else (1, needed[0])
        array = _grown(array, rows, columns, budget)
    array.T.flat[places[0]] = value.ravel(order="F")
    return array


def delete(array: np.ndarray, indices: list[Index], budget: Budget) -> np.ndarray:
    places = _places_within(array, indices, budget)
    budget.spend(*array.shape)
    if len(places) == 1:
        if min(array.shape) > 1:
            raise Refusal("deleting from a matrix needs a row and a column subscript")
        return laid_like(array, np.delete(array.ravel(), places[0]))
    if indices[0] is not None and indices[1] is not None:
        raise Refusal("only whole rows or columns can be deleted, as in `(k, :) = []`")
    axis = 0 if indices[1] is None else 1
    return np.delete(array, places[axis], axis)


def _places(index: Index, size: int, budget: Budget) -> np.ndarray:
    if index is None:
        budget.spend(size)
        return np.arange(size)
    flat = numbers(index).ravel(order="F")
    budget.spend(len(flat))
    if isinstance(index, np.ndarray) and index.dtype == bool:
        return np.flatnonzero(flat)
    wrong = flat[~((flat >= 1) & (flat < 2**53) & (flat == np.floor(flat)))]
    if wrong.size:
        raise Refusal(f"subscripts are whole numbers from 1 on, not {wrong[0]:g}")
    return flat.astype(np.int64) - 1


def _places_within(array: np.ndarray, indices: list[Index], budget: Budget) -> list[np.ndarray]:
    places = []
    for index, size in zip(indices, extents(array, len(indices)), strict=True):
        places.append(_places(index, size, budget))
        if (last := places[-1].max(initial=-1) + 1) > size:
            raise Refusal(f"subscript {last} lies outside a {shape_of(array)} matrix")
    return places


def _long(sizes: tuple[int, ...] | list[int]) -> list[int]:
    return [size for size in sizes if size != 1]


def _grown(array: np.ndarray, rows: int, columns: int, budget: Budget) -> np.ndarray:
    shape = (max(rows, array.shape[0]), max(columns, array.shape[1]))
    if shape == array.shape:
        return array
    budget.spend(*shape)
    larger = np.full(shape, "" if array.dtype == object else 0, dtype=array.dtype)
    larger[: array.shape[0], : array.shape[1]] = array
    return larger
