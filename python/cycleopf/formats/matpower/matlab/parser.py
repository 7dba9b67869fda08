"""Turn tokens into statements, with MATLAB's precedence."""

from collections.abc import Iterator

from cycleopf.formats.matpower.matlab import syntax
from cycleopf.formats.matpower.matlab.syntax import MAX_NESTING, Expression, Refusal, Statement
from cycleopf.formats.matpower.matlab.tokens import Token

_LOOSEST_FIRST = ("||", "&&", "|", "&", "== ~= < <= > >=", ":", "+ -", "* / .* ./", "^ .^ ' .'")
_PRECEDENCE = {op: rank for rank, level in enumerate(_LOOSEST_FIRST) for op in level.split()}
_POWER = _PRECEDENCE["^"]
_SEPARATORS = ("\n", ";", ",")
_BLOCK_ENDS = ("end", "endif", "endfor", "endwhile", "endfunction", "else", "elseif")
_KEYWORDS = ("function", "parfor", "switch", "try", "global", "persistent", "classdef")
_DESCRIPTIONS = {"\n": "end of line", "eof": "end of file", "rows": "row", "text": "text"}


class Parser:
    def __init__(self, tokens: Iterator[Token]) -> None:
        self._tokens = tokens
        self._next = next(tokens)
        self._depth = 0

    def file(self) -> Iterator[Statement]:
        """One statement at a time, so that the first error in the file is the one reported."""
        self._skip_separators()
        is_function = self._word() == "function"
        if is_function:
            yield self._header()
        yield from self._block()
        if is_function and self._word() in ("end", "endfunction"):
            self._take()
            self._skip_separators()
        if self._word() == "function":
            raise Refusal("a second `function` is not supported", self._next.at)
        self._expect("eof")

    def _header(self) -> syntax.Header:
        at = self._take().at
        outputs = [target.name for target in self._targets() if target]
        if not self._accept("="):
            outputs = []  # that was the function's name
        # MATLAB goes by the file's name, so people leave anything here.
        while self._next.kind not in (*_SEPARATORS, "(", "eof"):
            self._take()
        if self._accept("("):
            self._subscript(")")
        return syntax.Header(outputs, at)

    def _block(self) -> Iterator[Statement]:
        self._skip_separators()
        while self._next.kind != "eof" and self._word() not in _BLOCK_ENDS:
            statement = self._statement()
            if not self._at_statement_end():
                raise self._unexpected()
            yield statement
            self._skip_separators()

    def _statement(self) -> Statement:
        word, at = self._word(), self._next.at
        if word == "if":
            return self._conditional()
        if word in ("for", "while"):
            return self._loop()
        if word in _KEYWORDS:
            raise Refusal(f"`{word}` is not supported here", at)
        targets = self._targets()
        if self._accept("="):
            return syntax.Assignment(targets, self._expression(), at)
        if word and (call := targets[0]):
            if not (call.path or self._at_statement_end()):
                call.path.append(self._command_words())
            if self._at_statement_end():
                return syntax.Command(call, at)
        raise Refusal(f"`{(word or '[')[:60]}` does not start an assignment with `=`", at)

    def _command_words(self) -> syntax.Subscript:
        words: list[Expression] = []
        while self._next.kind not in (*_SEPARATORS, "=", "eof"):
            words.append(syntax.Constant(str(self._take().value)))
        return syntax.Subscript(words, braces=False)

    def _targets(self) -> list[syntax.Reference | None]:
        if not self._accept("["):
            return [self._reference()]
        targets: list[syntax.Reference | None] = []
        while not targets or not self._accept("]"):
            targets.append(None if self._accept("~") else self._reference())
            self._accept(",")
        return targets

    def _conditional(self) -> syntax.Conditional:
        at = self._next.at
        self._descend()
        branches: list[tuple[Expression, list[Statement]]] = []
        while not branches or self._word() == "elseif":
            self._take()
            branches.append((self._expression(), list(self._block())))
        if self._word() == "else":
            self._take()
            branches.append((syntax.Constant(1.0), list(self._block())))
        self._close("if", at)
        return syntax.Conditional(branches, at)

    def _loop(self) -> syntax.Loop:
        _, word, at = self._take()
        self._descend()
        variable, in_brackets = None, False
        if word == "for":
            in_brackets = self._accept("(")
            variable = self._expect("name").value
            self._expect("=")
        head = self._expression()
        if in_brackets:
            self._expect(")")
        body = list(self._block())
        self._close(word, at)
        return syntax.Loop(variable, head, body, at)

    def _close(self, word: str, at: int) -> None:
        if self._word() not in ("end", f"end{word}"):
            raise Refusal(f"this `{word}` has no `end`", at)
        self._take()
        self._depth -= 1

    def _expression(self, loosest: int = 0) -> Expression:
        self._descend()
        first = self._operand(loosest)
        steps: list[tuple[str, list[Expression]]] = []
        while (rank := _PRECEDENCE.get(self._next.kind, -1)) >= loosest:
            operator = self._take().kind
            operands = [] if operator in ("'", ".'") else [self._expression(rank + 1)]
            if operator == ":" and self._accept(":"):
                operands.append(self._expression(rank + 1))
            steps.append((operator, operands))
        self._depth -= 1
        return syntax.Chain(first, steps) if steps else first

    def _operand(self, loosest: int) -> Expression:
        kind = self._next.kind
        if kind in ("number", "text"):
            return syntax.Constant(self._take().value)
        if kind in ("+", "-", "~"):
            self._take()
            # -2^2 is -(2^2), and 2^-1^2 is (2^-1)^2.
            return syntax.Prefixed(kind, self._expression(max(loosest, _POWER)))
        if kind in ("[", "{"):
            return self._matrix()
        if kind == "@":
            raise Refusal("function handles, as in `userfcn`, are not supported", self._next.at)
        if self._accept("("):
            inner = self._expression()
            self._expect(")")
            return inner
        if self._word() == "end":
            self._take()
            return syntax.End()
        return self._reference()

    def _reference(self) -> syntax.Reference:
        name = self._expect("name")
        path: list[str | syntax.Subscript] = []
        while self._next.kind in (".", "(", "{"):
            if self._next.kind == "." and name.value == "addpath":  # addpath ../lib
                break
            kind = self._take().kind
            if kind == ".":
                path.append(self._expect("name").value)
            else:
                path.append(self._subscript(")" if kind == "(" else "}"))
            if len(path) > MAX_NESTING:
                raise self._too_deep()
        return syntax.Reference(name.value, path, name.at)

    def _subscript(self, closing: str) -> syntax.Subscript:
        items: list[Expression] = []
        while not self._accept(closing):
            if items:
                self._expect(",")
            items.append(syntax.Everything() if self._accept(":") else self._expression())
        return syntax.Subscript(items, braces=closing == "}")

    def _matrix(self) -> syntax.Matrix:
        opening = self._take()
        closing = "]" if opening.kind == "[" else "}"
        row_ends = ("\n", ";", closing, "eof")
        rows = []
        while not self._accept(closing):
            at = self._next.at
            if self._next.kind == "rows":
                rows.append(syntax.Row([syntax.Constant(self._take().value)], at))
            elif self._next.kind == "eof":
                raise self._never_closed(opening)
            elif not (self._accept("\n") or self._accept(";")):
                items = []
                while self._next.kind not in row_ends:
                    items.append(self._expression())
                    if self._next.kind == "=":  # the next table has begun
                        raise self._never_closed(opening)
                    if self._next.kind not in row_ends:
                        self._expect(",")
                rows.append(syntax.Row(items, at))
        return syntax.Matrix(rows, braces=closing == "}")

    def _take(self) -> Token:
        token = self._next
        self._next = next(self._tokens, token)
        return token

    def _accept(self, kind: str) -> bool:
        return self._next.kind == kind and bool(self._take())

    def _expect(self, kind: str) -> Token:
        if self._next.kind != kind:
            raise self._unexpected()
        return self._take()

    def _word(self) -> str | None:
        return self._next.value if self._next.kind == "name" else None

    def _at_statement_end(self) -> bool:
        return self._next.kind in (*_SEPARATORS, "eof") or self._word() in _BLOCK_ENDS

    def _skip_separators(self) -> None:
        while self._next.kind in _SEPARATORS:
            self._take()

    def _descend(self) -> None:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise self._too_deep()

    def _too_deep(self) -> Refusal:
        return Refusal(f"this is nested more than {MAX_NESTING} levels deep", self._next.at)

    def _never_closed(self, opening: Token) -> Refusal:
        return Refusal(f"this `{opening.kind}` is never closed", opening.at)

    def _unexpected(self) -> Refusal:
        kind, value, at = self._next
        shown = f"number {value:g}" if kind == "number" else repr(value)[:60]
        return Refusal(f"unexpected {_DESCRIPTIONS.get(kind, shown)}", at)
