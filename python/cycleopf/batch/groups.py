"""Groups of similar scenarios, each of which starts from one base case: the group's mean.

The groups follow from the list of scenarios alone, so that a row does not depend on which worker
solves it, on what that has solved before, or on whether the run was resumed.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from math import ceil, isqrt
from uuid import uuid4

import numpy as np

from cycleopf import tuning
from cycleopf.batch.loads import Loads
from cycleopf.case.changes import Scenario


@dataclass(frozen=True, slots=True)
class Member(Scenario):
    """A scenario of a group. No other base case, of any run, has the name of `base`."""

    base: Scenario = field(kw_only=True)


class Groups:
    """Without `loads` there are none."""

    def __init__(self, scenarios: Sequence[Scenario], loads: Loads | None) -> None:
        self._scenarios, self._bases = scenarios, list[Scenario]()
        self._group = np.full(len(scenarios), -1)
        for members, base in _groups(scenarios, loads) if loads else ():
            self._group[members] = len(self._bases)
            self._bases.append(base)

    def in_order(self, positions: Iterable[int]) -> list[int]:
        """Group by group, as a worker keeps only its last base case."""
        return sorted(positions, key=self._group.__getitem__)

    def task(self, position: int) -> Scenario:
        scenario, group = self._scenarios[position], self._group[position]
        if group < 0:
            return scenario
        own = {each.name: getattr(scenario, each.name) for each in fields(Scenario)}
        return Member(**own, base=self._bases[group])


def _groups(scenarios: Sequence[Scenario], loads: Loads) -> Iterator[tuple[list[int], Scenario]]:
    """Each one's positions and base case. From a distant one a start costs more than it saves."""
    for positions in _similar(scenarios, loads):
        base, most = _mean([scenarios[k] for k in positions]), tuning.MOST_LOAD_SHIFT
        near = [k for k in positions if loads.other_change(scenarios[k], base) <= most]
        if 2 * len(near) >= tuning.LEAST_GROUP:
            yield near, base


def _similar(scenarios: Sequence[Scenario], loads: Loads) -> Iterator[np.ndarray]:
    """The positions of scenarios that have the same outages, and much the same load."""
    by_outages = defaultdict(list)
    for k, own in enumerate(scenarios):
        with np.errstate(all="ignore"):
            active, reactive = loads.of(own).sum(axis=1)
        if np.isfinite([active, reactive]).all() and not own.error:  # all that a load must be
            key = own.branch_out, own.gen_out, own.dcline_out, own.bus_out, own.changes
            by_outages[key].append((active, k))
    for pairs in by_outages.values():
        if len(pairs) < tuning.LEAST_GROUP:
            continue
        totals, positions = np.array(sorted(pairs)).T
        for part in np.array_split(np.arange(len(pairs)), _group_count(totals)):
            mean = (totals[part] / len(part)).sum()
            near = part[np.abs(totals[part] - mean) <= tuning.MOST_LOAD_SHIFT * abs(mean)]
            if len(near):
                yield positions[near].astype(np.int64)


def _group_count(totals: np.ndarray) -> int:
    """Each costs every worker a solve, and saves the others iterations as it narrows them."""
    span, most = np.ptp(totals / (np.abs(totals).max() or 1.0)), len(totals) // tuning.LEAST_GROUP
    needed = span / (2 * tuning.MOST_LOAD_SHIFT)
    worthwhile = min(isqrt(most), span / tuning.LEAST_LOAD_SPAN)
    return min(ceil(max(needed, worthwhile, 1)), most)


def _mean(members: Sequence[Scenario]) -> Scenario:
    """A value that some of them leave as the case has it is left so."""
    first, count = members[0], len(members)
    scale = sum(own.load_scale / count for own in members)
    if (values := first.values) is not None:
        shift = np.zeros(len(values))  # which keeps a value that they all share to its last digit
        with np.errstate(all="ignore"):
            for own in members:
                shift += np.where(own.values == values, 0.0, (own.values - values) / count)
            values = values + shift
    return replace(first, name=uuid4().hex, load_scale=scale, values=values)
