"""The options of `solve`, checked."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from math import inf
from numbers import Integral, Real
from typing import Any

import numpy as np

from cycleopf.case import Case
from cycleopf.errors import CaseError
from cycleopf.network.network import Network
from cycleopf.schema import CONTROLS, FLOW_LIMITS

METHODS = ("ac", "envelope", "soc", "dc")
ENVELOPES = ("nominal", "printed")
OBJECTIVES = ("cost", "loss", "voltage")
ENGINES = ("clarabel", "julia")
BOUNDS = ("soc", "cycle", "sdp")
INTEGER_GAP = 0.01  # the default of `gap` where there are integer choices


@dataclass
class Options:
    method: str = "ac"
    envelope: str = "nominal"
    theta_max: float = 20.0
    objective: str | Mapping[str, float] = "cost"
    flow_limit: str | None = None
    bound: str | None = "soc"
    gap: float | None = None
    time_limit: float | None = None
    engine: str | None = None
    controls: Any = None
    shed: float | None = None
    overload: float | None = None
    secure: Any = None
    redispatch: float = 0.0
    hold_voltage: bool = False
    diagnose: bool = True
    commit: bool = False
    reserve: float | None = None
    switch: Any = None  # True, or a list of labels of branches
    max_switches: int | None = None
    radial: bool = False

    def __post_init__(self) -> None:
        _choose("method", self.method, METHODS)
        _choose("envelope", self.envelope, ENVELOPES)
        _choose("flow_limit", self.flow_limit, (*FLOW_LIMITS, None))
        _choose("bound", self.bound, (*BOUNDS, None))
        for name in ("diagnose", "hold_voltage", "commit", "radial"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise CaseError(f"{name} must be True or False, not {value!r:.40}.")
        self._check_switching()
        if self.engine is None:
            self.engine = os.environ.get("CYCLEOPF_ENGINE") or "clarabel"
            _choose("CYCLEOPF_ENGINE", self.engine, ENGINES)
            if self.method == "dc" or self.switch:  # which only the embedded engine has
                self.engine = "clarabel"
        _choose("engine", self.engine, ENGINES)
        if self.switch and self.engine != "clarabel":
            raise CaseError(f'switch cannot go with engine="{self.engine}".')
        if not (is_number(self.theta_max) and 0 < self.theta_max <= 90):
            raise CaseError(
                f"theta_max must be above 0 and at most 90 degrees, not {self.theta_max!r}."
            )
        if self.time_limit is not None and not (is_number(self.time_limit) and self.time_limit > 0):
            raise CaseError(
                f"time_limit must be a positive number of seconds, not {self.time_limit!r}."
            )
        self._check_integers()
        if self.gap is not None:
            self._check_gap(self.gap)
        self._check_objective()
        self._check_controls()
        for name in ("shed", "overload"):
            price = getattr(self, name)
            if price is not None and not (is_number(price) and 0 < price < inf):
                raise CaseError(f"{name} must be a finite price above 0, not {price!r}.")
        if self.reserve is not None and not (is_number(self.reserve) and 0 <= self.reserve < inf):
            raise CaseError(
                f"reserve must be a share of the load (0.1 is 10%), not {self.reserve!r:.40}."
            )
        if self.method == "dc":
            self._check_dc()
        self._check_security()

    @staticmethod
    def of(function: str, keywords: Mapping[str, Any]) -> "Options":
        """From the keyword arguments that a public function passes on."""
        if (keywords := dict(keywords)).pop("nearest", None) is not None:
            raise CaseError(f"nearest is a point for one solve, so it cannot go with {function}.")
        for name in keywords.keys() - {field.name for field in fields(Options)}:
            raise TypeError(f"{function}() got an unexpected keyword argument {name!r}")
        return Options(**keywords)

    def for_case(self, case: Case) -> "Options":
        """With what the case means by a rating, unless `flow_limit` says otherwise."""
        return self if self.flow_limit else replace(self, flow_limit=case.flow_limit)

    @property
    def ranges(self) -> dict[str, tuple[float, ...] | None]:
        """The controls that may move, each with the range for elements that have none."""
        if isinstance(self.controls, Mapping):
            return {kind: given and tuple(given) for kind, given in self.controls.items()}
        return dict.fromkeys(self.controls or ())

    @property
    def weights(self) -> dict[str, float]:
        return {self.objective: 1.0} if isinstance(self.objective, str) else dict(self.objective)

    @property
    def uses(self) -> list[str]:
        """What they need of a case beyond a plain solve, as named in `formats/uses.py`."""
        return [*self.ranges, *["commit"] * bool(self.commit)]

    @property
    def integer_options(self) -> list[str]:
        """Those of "switch" and "commit" that are on."""
        return [name for name in ("switch", "commit") if getattr(self, name)]

    def refuse_integers(self, function: str) -> None:
        for name in self.integer_options:
            raise CaseError(f"{function} makes no integer choices, so it cannot go with {name}.")

    @property
    def wants_a_tight_bound(self) -> bool:
        return self.gap is not None or self.bound in ("cycle", "sdp")

    @property
    def gap_goal(self) -> float:
        """`gap`, but no finer than the solvers can resolve."""
        return inf if self.gap is None else max(self.gap, 1e-6)

    def _check_gap(self, gap: float) -> None:
        if not (is_number(gap) and 0 <= gap < 1):
            raise CaseError(f"gap must be a fraction from 0 to below 1 (0.01 is 1%), not {gap!r}.")
        if self.method not in ("ac", "dc"):
            raise CaseError(f'gap needs an AC-feasible point, so method="ac", not "{self.method}".')
        if self.bound is None:
            raise CaseError("gap needs a lower bound, so it cannot go with bound=None.")

    def _check_switching(self) -> None:
        given = self.switch
        if given is None or isinstance(given, bool | np.bool_):
            self.switch = True if given or (self.radial and given is None) else None
        else:
            is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
            rows = (
                [row.item() if isinstance(row, np.generic) else row for row in given]
                if is_list
                else []
            )
            if not rows or any(
                isinstance(row, bool) or not isinstance(row, int | str) for row in rows
            ):
                raise CaseError(
                    f"switch must be True or a list of rows of the branch table, not {given!r:.40}."
                )
            self.switch = list(dict.fromkeys(rows))
        most = self.max_switches
        if most is not None:
            if not (is_number(most) and isinstance(most, Integral) and most >= 0):
                raise CaseError(
                    f"max_switches must be a whole number of 0 or more, not {most!r:.40}."
                )
            self.max_switches = int(most)
        if not self.switch and (self.radial or most is not None):
            raise CaseError(
                f"{'radial' if self.radial else 'max_switches'} needs switch (--switch)."
            )
        if self.switch and self.secure is not None:
            raise CaseError("switch cannot go with secure.")

    def _check_integers(self) -> None:
        for name in self.integer_options:
            if self.method not in ("ac", "dc"):
                raise CaseError(f'{name} needs method="ac" or method="dc", not "{self.method}".')
            if self.gap is None and self.bound is not None:
                self.gap = INTEGER_GAP

    def check_discrete(self, network: Network) -> None:
        """What can only be judged once it is known whether there are steps or storage."""
        has_integers = self.integer_options or network.steps or network.exclusive
        if self.method == "dc" and self.gap is not None and not has_integers:
            raise CaseError(
                'gap needs an AC-feasible point, so method="ac", not "dc", unless there are '
                "integer choices."
            )
        if network.steps and self.method != "ac":
            kind = network.steps[0].kind
            raise CaseError(
                f'A {kind} that moves in steps needs method="ac", not "{self.method}". '
                f"For a continuous one, drop the column {CONTROLS[kind][1]}_step."
            )

    def _check_controls(self) -> None:
        given: Any = [self.controls] if isinstance(self.controls, str) else self.controls
        if given is None:
            return
        if not isinstance(given, Mapping | list | tuple | set):
            raise CaseError(
                f'controls must be a list such as ["tap"], or a dict, not {given!r:.40}.'
            )
        for kind in given:
            _choose("a control", kind, tuple(CONTROLS))
        kinds = [kind for kind in CONTROLS if kind in given]
        is_ranged = isinstance(given, Mapping)
        self.controls = (
            {kind: _range(kind, self.controls[kind]) for kind in kinds} if is_ranged else kinds
        )

    def _check_dc(self) -> None:
        for kind in self.ranges.keys() - {"shift"}:
            raise CaseError(f'method="dc" has no voltages, so it cannot go with a {kind} control.')
        for name in (name for name, weight in self.weights.items() if weight and name != "cost"):
            raise CaseError(f'method="dc" has no {name} to minimise; its objective is "cost".')
        if self.engine != "clarabel":
            raise CaseError(f'method="dc" cannot go with engine="{self.engine}".')

    def _check_security(self) -> None:
        if not (is_number(self.redispatch) and 0 <= self.redispatch < inf):
            raise CaseError(
                f"redispatch must be a finite share of 0 or more (0.1 is 10%), "
                f"not {self.redispatch!r:.40}."
            )
        if isinstance(self.secure, os.PathLike):
            self.secure = os.fsdecode(self.secure)
        elif isinstance(self.secure, Iterator):
            self.secure = list(self.secure)
        if self.secure is None:
            for name in (name for name in ("redispatch", "hold_voltage") if getattr(self, name)):
                raise CaseError(f"{name} is about outages, so it needs secure (--secure).")
        elif self.method not in ("ac", "dc"):
            raise CaseError(f'secure needs method="ac" or method="dc", not "{self.method}".')

    def _check_objective(self) -> None:
        if not isinstance(self.objective, Mapping):
            _choose("objective", self.objective, OBJECTIVES)
            return
        for name in self.objective:
            _choose("a key of objective", name, OBJECTIVES)
        self.objective = checked_weights(self.objective)


def checked_weights(given: Mapping[str, Any]) -> dict[str, float]:
    """Of the terms of an objective."""
    for name, weight in given.items():
        if not (is_number(weight) and 0 <= weight < inf):
            raise CaseError(f"The weight of {name} must be finite and 0 or more, not {weight!r}.")
    if not any(given.values()):
        raise CaseError("objective needs at least one weight above 0.")
    return {name: float(weight) for name, weight in given.items()}


def _range(kind: str, given: Any) -> list[float] | None:
    if given is None:
        return None
    if (
        isinstance(given, Sequence)
        and len(given) in (2, 3)
        and all(is_number(value) and abs(value) < inf for value in given)
        and (0 if kind == "tap" else -inf) < given[0] <= given[1]
        and all(step > 0 for step in given[2:])
    ):
        return list(map(float, given))
    raise CaseError(
        f"The range of {kind} must be (least, greatest) or (least, greatest, step), "
        f"not {given!r:.60}."
    )


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _choose(name: str, value: Any, choices: Sequence[str | None]) -> None:
    if not isinstance(value, str | None) or value not in choices:
        raise CaseError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
