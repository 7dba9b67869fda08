"""Follow the statements of a file, to work out the variables that it would set."""

from collections.abc import Iterable, Iterator
from typing import Literal, Self, TypeAlias

import numpy as np

from cycleopf.errors import CaseError
from cycleopf.formats.matpower.matlab import functions, syntax
from cycleopf.formats.matpower.matlab.arrays import Value, copied, matrix_of
from cycleopf.formats.matpower.matlab.budget import Budget
from cycleopf.formats.matpower.matlab.evaluator import Evaluator, Unknown
from cycleopf.formats.matpower.matlab.parser import Parser
from cycleopf.formats.matpower.matlab.syntax import Refusal
from cycleopf.formats.matpower.matlab.tokens import blank_block_comments, tokenise

Jump: TypeAlias = Literal["return", "break", "continue"] | None

# These change no variable, so they are passed over, arguments and all.
_IDLE_WORDS = """
    addpath clc clf close diary disp display echo figure format fprintf hold more mpver pause
    printf printpf save savecase tic toc warning
"""
IDLE = frozenset(_IDLE_WORDS.split())
_CLEARS_ALL = {"all", "classes", "variables"}


class Interpreter(Evaluator):
    def __init__(self, text: str, source: str, budget: Budget) -> None:
        super().__init__(budget)
        self.text, self.source = text, source
        self.outputs: list[str] = []  # what the function returns; a script returns nothing
        self.at = 0
        self.in_loop = False

    def read(self, fast: bool = True) -> Self:
        """Follow the text, or refuse it by line. `fast=False` leaves plain rows to the parser."""
        try:
            self.text = blank_block_comments(self.text)
            with np.errstate(all="ignore"):  # 1/0 is Inf, as in MATLAB
                self._run(Parser(tokenise(self.text, self.budget, fast)).file())
        except Refusal as refusal:
            raise CaseError(f"{self.source}, line {self.line(refusal.at)}: {refusal}.") from None
        except RecursionError:  # each file is within the limit, but not all together
            raise CaseError(f"{self.source}: the files are nested too deeply.") from None
        return self

    def line(self, at: int | None = None) -> int:
        return self.text.count("\n", 0, self.at if at is None else at) + 1

    def call(self, call: syntax.Reference, count: int) -> list[Value]:
        if call.name in ("tic", "toc"):
            raise Unknown(f"this depends on the clock, which `{call.name}` reads")
        return super().call(call, count)

    def command(self, call: syntax.Reference) -> Jump:
        if call.name == "return":
            return "return"
        if call.name in ("break", "continue") and self.in_loop:
            return "break" if call.name == "break" else "continue"
        if call.name == "define_constants":
            for columns in functions.INDEX_FUNCTIONS.values():
                self.budget.spend_steps(len(columns))
                self.variables |= {name: matrix_of(k) for name, k in columns.items()}
        elif call.name in ("clear", "clearvars"):
            self._clear(self.arguments(call))
        elif call.name not in IDLE:
            self.call(call, 0)
        return None

    def assignment(self, statement: syntax.Assignment) -> Jump:
        targets, expression, _ = statement
        deleting = isinstance(expression, syntax.Matrix) and not (
            expression.rows or expression.braces
        )
        try:
            for target, value in zip(targets, self.values(expression, len(targets)), strict=False):
                if target is not None:
                    self.assign(target, value, deleting)
        except Unknown as unknown:  # no harm is done unless the case comes to depend on it
            for target in filter(None, targets):
                self.variables.pop(target.name, None)
                self.unknown[target.name] = str(unknown)
        return None

    def _run(self, statements: Iterable[syntax.Statement]) -> Jump:
        for statement in statements:
            self.at = statement.at
            self.budget.spend_steps()
            jump: Jump = None
            match statement:
                case syntax.Assignment():
                    jump = self.assignment(statement)
                case syntax.Conditional(branches):
                    jump = self._run(next((body for t, body in branches if self.holds(t)), []))
                case syntax.Loop():
                    jump = self._loop(statement)
                case syntax.Command(call) if call.name in self.variables:
                    self.value(call)  # it is only shown, but `k++` is to be refused
                case syntax.Command(call) if call.name not in self.unknown:
                    jump = self.command(call)
                case syntax.Header(outputs):
                    self.outputs, self.variables, self.unknown = outputs, {}, {}
            if jump:
                return jump
        return None

    def _loop(self, loop: syntax.Loop) -> Jump:
        was_in_loop, self.in_loop = self.in_loop, True
        jump: Jump = None
        with self.budget.repeating():
            for _ in self._passes(loop):
                if (jump := self._run(loop.body)) in ("break", "return"):
                    break
                self.at = loop.at
        self.in_loop = was_in_loop
        return jump if jump == "return" else None

    def _passes(self, loop: syntax.Loop) -> Iterator[None]:
        if loop.variable is None:
            while self.holds(loop.head):
                yield
            return
        columns = copied(self.value(loop.head), self.budget)  # the body may edit the original
        if not isinstance(columns, np.ndarray):
            raise Refusal("`for` needs a range, a matrix or a cell array")
        if not len(columns) and columns.shape[1]:
            raise Refusal("MATLAB and Octave differ on `for` over an empty column")
        target = syntax.Reference(loop.variable, [], loop.at)
        self.assign(target, columns[:, :0])
        for k in range(columns.shape[1]):
            self.budget.spend_steps()
            self.assign(target, columns[:, k : k + 1])
            yield

    def _clear(self, names: list[Value]) -> None:
        words = [name for name in names if isinstance(name, str) and name.isidentifier()]
        if len(words) < len(names):
            raise Refusal("`clear` is supported alone, with `all`, and with names of variables")
        if not words or words[0] in _CLEARS_ALL:
            words = [*self.variables, *self.unknown]
        for word in words:
            self.variables.pop(word, None)
            self.unknown.pop(word, None)
