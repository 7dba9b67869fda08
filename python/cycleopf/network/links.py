"""Links and extra variables: all that a study adds to the network's own equations.

A link is a linear row, lower ≤ a · x ≤ upper, over squared voltages, outputs, flows, extra
variables and controls, of one state or of several. Each model and the AC check learn links once.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from cycleopf.algebra.affine import Affine

Vector = TypeVar("Vector", np.ndarray, Affine)

# A link's term has the column position · len(KINDS) + kind, so it needs to know no sizes.
KINDS = ("u", "p", "q", "pf", "pt", "qf", "qt", "extra", "tap", "shift", "shunt")
REACTIVE = ("u", "q", "qf", "qt")  # the DC model leaves out a link that has any of these


def term(kind: str, positions: np.ndarray) -> Affine:
    """One quantity of these buses, units, branches, extra variables or switched shunts."""
    return Affine.of(np.asarray(positions, dtype=np.int64) * len(KINDS) + KINDS.index(kind))


@dataclass(frozen=True)
class Quantities(Generic[Vector]):
    """What links are linear in, as numbers or as a model's expressions."""

    u: Vector
    output: Vector  # active, then reactive
    p_flow: Vector  # into the from ends, then into the to ends
    q_flow: Vector
    extra: Vector
    controls: Sequence[Vector] = ()  # taps, shifts and switched susceptances, if a model has them

    @property
    def parts(self) -> list[Vector]:
        parts: list[Vector] = [self.u, self.output, self.p_flow, self.q_flow, self.extra]
        return parts + list(self.controls)

    def columns(self, terms: Affine) -> np.ndarray:
        """Where each term's quantity is when all are put end to end."""
        halves: list[int] = [len(self.output) // 2] * 2 + [len(self.p_flow) // 2] * 4
        starts = np.cumsum([0, len(self.u), *halves, len(self.extra), *map(len, self.controls)])
        position, kind = np.divmod(terms.column, len(KINDS))
        return starts[kind] + position


def evaluate(terms: Affine, values: Quantities[np.ndarray]) -> np.ndarray:
    return replace(terms, column=values.columns(terms)).at(np.concatenate(values.parts))


class LimitNames(NamedTuple):
    """What the user calls the limits of a quantity: the columns of a table, if they have any."""

    table: str
    lower: str
    upper: str
    unit: str


@dataclass(frozen=True)
class Link:
    """Rows of one kind, each about one element in one state."""

    name: str
    lower: np.ndarray
    rows: Affine
    upper: np.ndarray
    element: np.ndarray  # a position: of a unit, a bus, a storage unit or a constraint
    state: np.ndarray
    penalty: float = 0.0  # a diagnosis's weight on its excess, against 1 for a rating; 0: it holds
    names: LimitNames | None = None  # if a user can break it or ease it

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, at: np.ndarray) -> "Link":
        per_row = ("lower", "rows", "upper", "element", "state")
        return replace(self, **{name: getattr(self, name)[at] for name in per_row})

    def of(self, model: Quantities[Affine]) -> Affine:
        """The rows in a model's own variables."""
        terms = Affine.stack(model.parts)[model.columns(self.rows)] * self.rows.weight
        return terms.sum_into(self.rows.row, len(self)) + self.rows.constant

    def excess(self, values: Quantities[np.ndarray]) -> np.ndarray:
        value = evaluate(self.rows, values)
        return np.maximum(self.lower - value, value - self.upper)

    def positions(self, *kinds: str) -> np.ndarray:
        """The elements whose quantities of these kinds take part."""
        position, kind = np.divmod(self.rows.column, len(KINDS))
        return position[np.isin(kind, [KINDS.index(name) for name in kinds])]

    def on_outputs(self, n_outputs: int) -> Affine:
        """The terms in outputs, over the output vector."""
        position, kind = np.divmod(self.rows.column, len(KINDS))
        at = (kind == KINDS.index("p")) | (kind == KINDS.index("q"))
        column = position + (kind == KINDS.index("q")) * (n_outputs // 2)
        return Affine(self.rows.row[at], column[at], self.rows.weight[at], self.rows.constant)


def _none(dtype: type) -> np.ndarray:
    return np.zeros(0, dtype=dtype)


@dataclass(frozen=True)
class Extras:
    """Bounded variables. Each injects `power` times its value into a bus, and costs `price`."""

    element: np.ndarray = field(default_factory=lambda: _none(np.int64))
    bus: np.ndarray = field(default_factory=lambda: _none(np.int64))  # which also gives its state
    lower: np.ndarray = field(default_factory=lambda: _none(float))
    upper: np.ndarray = field(default_factory=lambda: _none(float))
    power: np.ndarray = field(default_factory=lambda: _none(complex))
    price: np.ndarray = field(default_factory=lambda: _none(float))  # in the objective's own unit
    groups: dict[str, np.ndarray] = field(default_factory=dict)  # name -> positions

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.groups.get(name, _none(np.int64))

    def extended(
        self,
        name: str,
        element: np.ndarray,
        bus: np.ndarray,
        lower: np.ndarray | float,
        upper: np.ndarray | float,
        power: np.ndarray | complex = 0.0,
        price: np.ndarray | float = 0.0,
    ) -> "Extras":
        old = (self.element, self.bus, self.lower, self.upper, self.power, self.price)
        new = np.broadcast_arrays(element, bus, lower, upper, power, price)
        groups = self.groups | {name: len(self) + np.arange(len(element))}
        return Extras(*map(np.append, old, new), groups=groups)  # type: ignore[arg-type,misc]

    def active_range(self) -> np.ndarray:
        """The least and the most active power that each can inject."""
        ends = np.where(self.power.real == 0, 0.0, [self.lower, self.upper]) * self.power.real
        return np.sort(ends, axis=0)
