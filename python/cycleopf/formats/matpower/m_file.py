"""Read a `.m` file that holds a case, starts from another, or ends by solving it."""

import re
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from cycleopf.errors import CaseError
from cycleopf.files.text import read_text
from cycleopf.formats.matpower import runs
from cycleopf.formats.matpower.extensions import is_read
from cycleopf.formats.matpower.mat_file import mat_case, own_variables
from cycleopf.formats.matpower.matlab import syntax
from cycleopf.formats.matpower.matlab.arrays import Value, copied
from cycleopf.formats.matpower.matlab.evaluator import Unknown
from cycleopf.formats.matpower.matlab.interpreter import IDLE, Interpreter, Jump
from cycleopf.formats.matpower.matlab.syntax import Refusal
from cycleopf.formats.matpower.matrices import from_matrices
from cycleopf.formats.matpower.neighbours import Reading
from cycleopf.formats.matpower.structs import SCRIPT_FIELDS, VERSION_1_OUTPUTS, returned_case
from cycleopf.formats.matpower.versions import as_version_2, from_own_format_1
from cycleopf.formats.tables import Tables
from cycleopf.schema import LOAD_SHARES

_OUR_HEADING = re.compile(r", written by cycleopf[^\S\n]*+\n")
_HEADING_LENGTH = 5000


def read_m(path: Path) -> Tables:
    return parse_m(read_text(path), path.stem, str(path.absolute()))


def parse_m(text: str, name: str, path: str | None = None) -> Tables:
    reading = Reading()
    mpc = followed(text, name, path, reading).case()
    tables = from_matrices(mpc, name, path, reading.column_names)
    for column, share in zip(LOAD_SHARES, mpc.get(runs.LOAD_SHARES_FIELD, ()), strict=False):
        tables.bus[column] = float(share)
    tables.notes = tuple(dict.fromkeys([*reading.notes, *tables.notes]))
    return tables


def followed(text: str, name: str, path: str | None, reading: Reading) -> "Script":
    reading.add_text(text, path or name)
    return Script(text, path or name, [Path(path)] if path else [], reading).read()


class Script(Interpreter):
    """`files` leads from the file that the user named to this one; a bare text has none."""

    def __init__(
        self, text: str, source: str, files: list[Path], reading: Reading, is_first: bool = True
    ) -> None:
        super().__init__(text, source, reading.budget)
        self._files, self._reading, self._is_first = files, reading, is_first
        self._is_ours = bool(_OUR_HEADING.search(text, 0, _HEADING_LENGTH))
        self._closing_case: dict[str, Any] | None = None
        self._option_fields: dict[str, Any] = {}

    def case(self) -> Mapping[str, Any]:
        if self._closing_case is not None:
            return self._closing_case | self._option_fields
        self._require_known(self.outputs[: 6 if len(self.outputs) >= 4 else 1] or ["mpc"])
        notes = self._reading.notes
        mpc = returned_case(self.variables, self.outputs, self.source, notes)
        if not (self.outputs or any(mpc is value for value in self.variables.values())):
            self._require_known(SCRIPT_FIELDS)
        if self._is_ours:
            mpc = from_own_format_1(mpc, notes)
        return {**mpc, **self._option_fields}

    def returned(self) -> list[Value]:
        """The outputs of a function, as far as they are set."""
        if self._is_ours:
            return [dict(self.case())]
        self._require_known(self.outputs[:1])
        known = [*(name in self.variables for name in self.outputs), False].index(False)
        return [self.variables[name] for name in self.outputs[:known]]

    def call(self, call: syntax.Reference, count: int) -> list[Value]:
        if call.name in runs.RUNS:
            raise Unknown(f"the case depends on the result of `{call.name}`, which is never run")
        if call.name == "mpoption":
            return [runs.mpoption([copied(item, self.budget) for item in self.arguments(call)])]
        if call.name == "load":
            return self._load(self.arguments(call), count)
        if call.name != "loadcase":
            return super().call(call, count)
        if len(arguments := self.arguments(call)) != 1:
            raise Refusal("`loadcase` takes one name or one case")
        mpc = self._loadcase(arguments[0])
        order = [key for key in VERSION_1_OUTPUTS if key != "areas" or count != 5]
        return [mpc] if count == 1 else [mpc.get(key, np.empty((0, 0))) for key in order]

    def call_other(self, call: syntax.Reference, count: int) -> list[Value]:
        if not (path := self._reading.locate(call.name, (".m",), self._files)):
            return super().call_other(call, count)
        if call.path and call.path[0] != syntax.Subscript([], braces=False):
            raise Refusal(
                f"`{call.name}` is another file, and can be called only without arguments"
            )
        if not count:
            self._read(path, sharing=True)
            return []
        if not (values := self._finished(path).returned()):
            raise Refusal(f"{path.name} returns nothing")
        return values

    def command(self, call: syntax.Reference) -> Jump:
        if call.name in ("save", "savecase"):
            self._reading.has_saved = True
        match call:
            case syntax.Reference(name, [syntax.Subscript([shown, *_])]) if name in IDLE:
                run = self._run_in(shown)  # as in printpf(runopf(mpc))
            case _:
                run = self._run_in(call)
        if run is None:
            return super().command(call)
        return "return" if self._closes(run, None) else None

    def assignment(self, statement: syntax.Assignment) -> Jump:
        run = self._run_in(statement.value)
        if run is not None and self._closes(run, statement.targets[0]):
            return "return"
        try:
            return super().assignment(statement)
        except syntax.OddValue as reason:
            match statement.targets:
                case [syntax.Reference(name, [str(field), *_], at)] if not is_read(field):
                    self.assign(syntax.Reference(name, [field], at), syntax.Unread(reason))
                    return None
            raise

    def _run_in(self, expression: syntax.Expression) -> syntax.Reference | None:
        match expression:
            case syntax.Reference(name) if name in runs.RUNS and not self.is_variable(name):
                return expression
        return None

    def _closes(self, run: syntax.Reference, target: syntax.Reference | None) -> bool:
        """Whether the reading ends at this run, with the case that it is given."""
        if not self._is_first:
            return False
        items = run.path[0].items if run.path and isinstance(run.path[0], syntax.Subscript) else []
        if not items or (len(items) > 2 and not re.fullmatch("run[a-z]+", run.name)):
            raise Refusal(f"`{run.name}` is supported with a case and its options")
        given = items[0].name if isinstance(items[0], syntax.Reference) else "mpc"
        rest = self.text[self.at :]
        self.budget.spend(len(rest))
        sequel = runs.Sequel(rest)
        if self.outputs:  # what a function returns is its case, unless that is this run's result
            output = self.outputs[0]
            closes = target is not None and target.name == output and not sequel.edits(output)
            if not closes and given != output:
                return False
        elif not (closes := run.name not in runs.POWER_FLOWS or not sequel.optimises):
            return False
        options = self.value(items[1]) if len(items) > 1 else {}
        self._reading.notes += runs.apply_options(run.name, options, self._option_fields)
        if closes:
            self._closing_case = self._loadcase(self.value(items[0]))
            if self.in_loop or sequel.solves or sequel.edits(given):
                self._reading.notes.append(
                    f"The case is the first that `{run.name}` is given on line {self.line()};"
                    " the file goes on to edit or solve others, which were not read."
                )
        return closes

    def _load(self, arguments: list[Value], count: int) -> list[Value]:
        """The variables of a `.mat` file: as a struct, or for a statement as this file's own."""
        words = [word for word in arguments if isinstance(word, str)]
        name, *wanted = [word for word in words if word != "-mat"] or [""]
        if not name or len(words) < len(arguments):
            raise Refusal("`load` takes the name of a .mat file, and those of its variables")
        if not (path := self._reading.locate(name, (".mat",), self._files)) or path.suffix == ".m":
            raise Refusal(f"there is no .mat file {name!r:.100} in this folder")
        try:
            variables = _from_mat(own_variables(path, self._reading.notes))
        except CaseError as error:
            raise Refusal(str(error).removesuffix(".")) from None
        self._reading.add_size(max(path.stat().st_size, _size(variables)))
        if missing := [word for word in wanted if word not in variables]:
            raise Refusal(f"{path.name} has no variable {missing[0]!r:.60}")
        variables = {word: variables[word] for word in wanted or variables}
        for word, value in () if count else variables.items():
            self.assign(syntax.Reference(word, [], self.at), value)
        return [variables]

    def _loadcase(self, given: Value) -> dict[str, Any]:
        if isinstance(given, dict):
            return self._converted(given, "the case")
        if not isinstance(given, str):
            raise Refusal("a case is given as a struct or by its name")
        if not (path := self._reading.locate(given, (".mat", ".m"), self._files)):
            raise Refusal(f"there is no stock case {given!r:.100}, and no such file in this folder")
        try:
            if path.suffix == ".m":
                return self._converted(self._finished(path).case(), path.name)
            if path not in self._reading.finished:
                mpc = self._reading.finished[path] = _from_mat(mat_case(path, self._reading.notes))
                self._reading.add_size(max(path.stat().st_size, _size(mpc)))
            return self._converted(self._reading.finished[path], path.name)
        except CaseError as error:
            raise Refusal(str(error).removesuffix(".")) from None

    def _converted(self, mpc: Mapping[str, Any], source: str) -> dict[str, Any]:
        self.budget.spend_steps(len(mpc))
        for key in ("gen", "branch"):
            self.budget.spend(np.size(mpc.get(key, ())))
        return as_version_2(mpc, source)

    def _finished(self, path: Path) -> "Script":
        if path not in self._reading.finished:
            self._reading.finished[path] = self._read(path, sharing=False)
        return self._reading.finished[path]

    def _read(self, path: Path, sharing: bool) -> "Script":
        """Another file. A script that is named as a statement shares this one's variables."""
        is_repeated = path in self._reading.texts
        try:
            text = self._reading.text(path)
            other = Script(text, path.name, [*self._files, path], self._reading, is_first=False)
            if sharing:
                other.variables, other.unknown = self.variables, self.unknown
            with self.budget.repeating() if is_repeated else nullcontext():
                self.budget.spend(len(text) if is_repeated else 0)
                return other.read()
        except CaseError as error:
            raise Refusal(str(error).removesuffix(".")) from None

    def _require_known(self, names: Iterable[str]) -> None:
        for name in names:
            if name in self.unknown:
                raise CaseError(f"{self.source}: {self.unknown[name]}.")


def _from_mat(value: Any) -> Any:
    """The evaluator's values: scipy also gives whole numbers, lists, and types of its own."""
    if isinstance(value, Mapping):
        return {name: _from_mat(field) for name, field in value.items() if name[:2] != "__"}
    if isinstance(value, list):
        return np.array(value, dtype=object).reshape(-1, 1)
    if isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype.kind in "biufO":
        return np.frompyfunc(_from_mat, 1, 1)(value) if value.dtype == object else value * 1.0
    if isinstance(value, str):
        return value
    return np.full((1, 1) if np.prod(np.shape(value)) else (0, 0), np.nan)  # only its name is used


def _size(value: Any) -> int:
    return sum(map(_size, value.values())) if isinstance(value, dict) else int(np.size(value))
