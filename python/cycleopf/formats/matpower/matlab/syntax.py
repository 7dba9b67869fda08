"""The tree of a parsed file. `at` is an offset into its text, for the line in a message."""

from typing import Any, NamedTuple, TypeAlias

MAX_NESTING = 100


class Refusal(Exception):
    """Text that is wrong or outside the subset. Without `at`, it concerns the whole statement."""

    def __init__(self, reason: str, at: int | None = None) -> None:
        super().__init__(reason)
        self.at = at


class OddValue(Refusal):
    """A value that MATLAB has and we have not. It does no harm in a field that is not read."""


class Unread(str):
    """Stands in for such a value, and says why it cannot be used."""


class Constant(NamedTuple):
    value: Any  # a float, a text, or the array of a run of plain rows


class Everything(NamedTuple):
    """A lone colon as a subscript."""


class End(NamedTuple):
    """The word `end` in a subscript."""


class Subscript(NamedTuple):
    items: list["Expression"]
    braces: bool


class Reference(NamedTuple):
    """A variable or a function, followed by field names and subscripts."""

    name: str
    path: list[str | Subscript]
    at: int


class Row(NamedTuple):
    items: list["Expression"]
    at: int


class Matrix(NamedTuple):
    rows: list[Row]
    braces: bool


class Prefixed(NamedTuple):
    operator: str
    operand: "Expression"


class Chain(NamedTuple):
    """Operators applied from left to right. It is flat, so a long sum needs no recursion."""

    first: "Expression"
    steps: list[tuple[str, list["Expression"]]]


class Assignment(NamedTuple):
    targets: list[Reference | None]  # None stands for `~`
    value: "Expression"
    at: int


class Conditional(NamedTuple):
    branches: list[tuple["Expression", list["Statement"]]]
    at: int


class Loop(NamedTuple):
    variable: str | None  # None in a `while`, whose `head` is its condition
    head: "Expression"
    body: list["Statement"]
    at: int


class Header(NamedTuple):
    outputs: list[str]
    at: int


class Command(NamedTuple):
    """A statement that assigns nothing. `clear all` has the arguments of `clear('all')`."""

    call: Reference
    at: int


Expression: TypeAlias = Constant | Everything | End | Reference | Matrix | Prefixed | Chain
Statement: TypeAlias = Assignment | Conditional | Loop | Header | Command
