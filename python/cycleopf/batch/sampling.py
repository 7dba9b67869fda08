"""`sample`: random scenarios that are the same on every machine.

NumPy promises the same numbers from version to version only for a bit generator's raw stream, so
nothing else of `numpy.random` is used.
"""

from math import inf
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.case import Case
from cycleopf.case.loading import load_without
from cycleopf.case.service import branch_ends, in_service, label_islands
from cycleopf.errors import CaseError
from cycleopf.formats.uses import USES
from cycleopf.study.options import is_number


def sample(
    case: Any,
    n: int,
    load: tuple[float, float] = (0.8, 1.2),
    noise: float = 0.1,
    outages: int = 0,
    seed: int = 0,
) -> pd.DataFrame:
    """A table of `n` random scenarios for `solve_many`. A larger `n` only adds rows to it.

    Args:
        case: Whatever `load` takes. It is never changed.
        n: How many scenarios.
        load: The range of a uniform factor on all loads.
        noise: Each bus's `pd` and `qd` get one more uniform factor, within 1 ± `noise`.
        outages: How many random branches are out in each scenario. They never split the network.
        seed: The same seed gives the same table on every machine.
    """
    for name, value, least in (("n", n, 1), ("outages", outages, 0), ("seed", seed, 0)):
        if not (is_number(value) and isinstance(value, Integral) and value >= least):
            raise CaseError(f"{name} must be a whole number of {least} or more, not {value!r:.40}.")
    if not (is_number(noise) and 0 <= noise <= 1):
        raise CaseError(f"noise must be a share from 0 to 1 (0.1 is 10%), not {noise!r:.40}.")
    (low, high), case = _load_range(load), load_without(case, USES)
    for_loads = np.random.PCG64(int(seed))
    for_outages = for_loads.jumped()  # so that the loads do not depend on `outages`

    loads = case.bus.loc[(case.bus["pd"] != 0) | (case.bus["qd"] != 0), ["pd", "qd"]]
    uniform = (for_loads.random_raw((n, 1 + len(loads))) >> np.uint64(11)) * 2.0**-53
    factor = (low + (high - low) * uniform[:, :1]) * (1 + noise * (2 * uniform[:, 1:] - 1))
    table = pd.DataFrame(
        np.hstack([factor * loads[column].to_numpy() for column in loads]),
        columns=[f"{column}_{bus}" for column in loads for bus in loads.index],
    )
    if outages:
        table["branch_out"] = _random_outages(case, n, outages, for_outages)
    return table


def _load_range(load: Any) -> tuple[float, float]:
    load = load.tolist() if isinstance(load, np.ndarray) else load
    is_pair = isinstance(load, tuple | list) and len(load) == 2
    if not (is_pair and all(map(is_number, load)) and 0 <= load[0] <= load[1] < inf):
        raise CaseError(
            f"load must be the least and the greatest factor, such as (0.8, 1.2), not {load!r:.40}."
        )
    return float(load[0]), float(load[1])


def _random_outages(case: Case, n: int, count: int, stream: np.random.PCG64) -> list[Any]:
    """Each scenario goes through the branches in random order, and takes out those it can."""
    rows = in_service(case).branch
    ends = branch_ends(case)[:, rows]

    def islands_without(out: list[int]) -> int:
        return int(label_islands(len(case.bus), *np.delete(ends, out, axis=1)).max()) + 1

    islands = islands_without([])
    if count > (most := len(rows) - len(case.bus) + islands):
        raise CaseError(
            f"outages is {count}, but {case.name} can lose at most {most} branches and not split."
        )
    cells: list[Any] = []
    for _ in range(n):
        order, out = iter(stream.random_raw(len(rows)).argsort(kind="stable")), list[int]()
        while len(out) < count:
            if islands_without(more := [*out, next(order)]) == islands:
                out = more
        labels = list(map(str, case.branch.index[rows[sorted(out)]]))
        # Text survives a CSV file, but cannot keep labels apart that have spaces or the like.
        cells.append(" ".join(labels) if "".join(labels).isalnum() else labels)
    return cells
