"""Run the part of an OpenDSS script that describes the circuit, and none of the rest.

A script can run programs, load libraries and write files. So no line reaches the engine as it was
written. The engine's own tokeniser splits it, each abbreviated or unnamed command, option and
property gets its full name, and a new line is made of those that are harmless.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from cycleopf.errors import CaseError, listing
from cycleopf.feeder.syntax import Names, Tokens, as_on_windows, joined, text_of, windows_words

_COMMANDS = {
    "allocateloads", "buildy", "calcvoltagebases", "capacity", "clear", "close", "disable",
    "enable", "init", "makebuslist", "open", "reconductor", "reduce", "remove", "reprocessbuses",
    "reset", "select", "setkvbase", "setloadandgenkv", "var",
}  # fmt: skip
_SYNONYMS = {
    "m": "more", "~": "more", "clearall": "clear", "solveall": "solve", "estimate": "allocateloads",
}  # fmt: skip
_REFUSED = {"makeposseq", "obfuscate"}  # they make another circuit of it
_OPTIONS = {
    "%growth", "algorithm", "allocationfactors", "allowduplicates", "basefrequency", "bus",
    "cfactors", "cktmodel", "class", "controlmode", "defaultbasefrequency", "earthmodel",
    "element", "frequency", "genmult", "keeplist", "keepload", "loadmodel", "loadmult",
    "longlinecorrection", "maxcontroliter", "maxiterations", "miniterations", "numallociterations",
    "object", "pricesignal", "reduceoption", "terminal", "tolerance", "type", "voltagebases",
    "year", "zmag", "zonelock",
}  # fmt: skip
_HARMFUL_PROPERTY = re.compile(r"debugtrace|memorymapping|(user|shaft|dyna)(model|data|dll)")
_SWITCHING = {"fuse", "recloser", "relay", "swtcontrol"}  # any other's `action` may write a file
_DATA_FILE = re.compile(r"\s*\w+\s*=")  # as in mult=(file=day.csv)
_DEEPEST, _MOST_FILES = 50, 100_000
_CONTROLS_UNSETTLED = 485  # the engine's number for this warning


class Script:
    """Feeds one engine. `place` is the file and line that it has come to."""

    def __init__(self, engine: Any) -> None:
        self.engine, self.place = engine, ""
        self.paths: dict[str, None] = {}
        self.windows_words: dict[str, bytes] = {}
        self.controls_settled = True
        self._left_out: dict[str, None] = {}
        self._missing: dict[str, None] = {}
        self._other_mode, self._is_snapshot = "", True
        self._folder, self._files_read = Path(), 0
        self._open: list[Path] = []
        executive = engine.Executive
        self._commands = Names([executive.Command(k + 1) for k in range(executive.NumCommands)])
        self._options = Names([executive.Option(k + 1) for k in range(executive.NumOptions)])
        self._properties = _properties_by_class(engine)

    @property
    def notes(self) -> list[str]:
        notes = []
        if self._left_out:
            names = listing(self._left_out, 12)
            notes.append(f"Left out of the script, as not describing the circuit: {names}.")
        if self._missing:
            names = listing(self._missing, 8)
            notes.append(f"The script names these in vain, as they do not exist: {names}.")
        if self._other_mode:
            notes.append(
                f"The script's solutions in mode {self._other_mode} were not run. The feeder is "
                "OpenDSS's snapshot, in which load shapes play no part."
            )
        if not self.controls_settled:
            notes.append("OpenDSS's controls did not settle, and are held where it stopped.")
        return notes

    def run(self, path: Path, restores_folder: bool = True) -> Iterator[str]:
        """Give the place of each line before it is run."""
        if path.resolve() in self._open:
            raise CaseError(f"{path.name} is already being read, so the files redirect in a circle")
        self._files_read += 1
        if len(self._open) >= _DEEPEST or self._files_read > _MOST_FILES:
            raise CaseError("the files redirect too deeply or too often")
        text = text_of(path)
        self.windows_words |= windows_words(path)
        self.paths[str(path.resolve())] = None
        self._open.append(path.resolve())
        before, self._folder, in_comment = self._folder, path.parent, False
        for number, line in enumerate(text.split("\n"), 1):
            if in_comment or line.startswith("/*"):
                in_comment = "*/" not in line
            elif line.strip():
                self.place = f"{path}, line {number}"
                yield self.place
                yield from self._line(self._tokens(line))
        self._open.pop()
        self._folder = before if restores_folder else path.parent

    def solve(self) -> None:
        self.controls_settled = True
        try:
            self.engine.Text.Command = "solve"
        except Exception as error:
            if error.args[:1] != (_CONTROLS_UNSETTLED,):
                raise
            self.controls_settled = False

    def _tokens(self, text: str) -> Tokens:
        parser = self.engine.Parser
        tokens: Tokens = []
        # The tokeniser knows no variables, and fails on one. A line feed keeps the place of its @.
        parser.CmdString = text.replace("@", "\n")
        while True:
            name, value = parser.NextParam.replace("\n", "@"), parser.StrValue.replace("\n", "@")
            if not value:
                return tokens
            tokens.append((name, value))

    def _expanded(self, value: str) -> str:
        """With the value of the variable that it begins with."""
        if not (variable := re.match(r"@\w+", value)):
            return value
        self.engine.Text.Command = f"var {variable[0]}"
        return str(self.engine.Text.Result) + value[variable.end() :]

    def _line(self, tokens: Tokens) -> Iterator[str]:
        if not tokens:
            return
        (name, value), rest = tokens[0], tokens[1:]
        if name:  # such as line.l1.length=2
            target, _, name = name.rpartition(".")
            self._edit("edit" if target else "more", target, [(name, value), *rest])
            return
        command = self._commands.full(self._expanded(value), "command")
        command = _SYNONYMS.get(command, command)
        if command in ("redirect", "compile", "cd", "new", "edit", "batchedit") and not rest:
            raise CaseError(f"{command} needs a name after it")
        if command in ("redirect", "compile"):
            yield from self.run(self._find(rest[0][1], ".dss"), command == "redirect")
        elif command == "cd":
            self._change_folder(rest[0][1])
        elif command in ("new", "edit", "batchedit"):
            self._edit(command, self._expanded(rest[0][1]), rest[1:])
        elif command == "more":
            self._edit(command, "", rest)
        elif command in ("set", "solve"):
            self._set(rest)
            if command == "solve" and self._is_snapshot:
                self.solve()
        elif command in _COMMANDS:
            self._is_snapshot |= command == "clear"
            self._send(command, rest)
        elif command in _REFUSED:
            raise CaseError(f"the command {command} is not supported")
        else:
            self._left_out[command] = None

    def _set(self, tokens: Tokens) -> None:
        for name, value in self._options.named(tokens, "option"):
            if name in _OPTIONS:
                self._send("set", [(name, self._with_full_path(name, value))])
            elif name == "datapath":
                self._change_folder(value)
            elif name == "mode":
                mode = self._expanded(value).lower()
                self._is_snapshot = "snapshot".startswith(mode[:4])
                self._other_mode = self._other_mode if self._is_snapshot else mode
            else:
                self._left_out[f"set {name}"] = None

    def _edit(self, command: str, target: str, tokens: Tokens) -> None:
        kind, dot, name = target.partition(".")
        if not dot:
            kind, name = self.engine.ActiveClass.ActiveClassName, target
        kind, kept = kind.lower(), []
        if (properties := self._properties.get(kind)) is None:
            raise CaseError(f"OpenDSS has no kind of element called {kind!r:.40}")
        for key, value in properties.named(tokens, f"property of a {kind}"):
            if key == "action" and kind not in _SWITCHING:
                if kind == "loadshape" and value.lower().startswith("n"):
                    kept.append((key, "normalize"))
                else:
                    self._left_out[f"{kind}.{key}"] = None
            elif _HARMFUL_PROPERTY.fullmatch(key):
                self._left_out[f"{kind}.{key}"] = None
            else:
                kept.append((key, self._with_full_path(key, value)))
        self._send(command, kept if command == "more" else [("", f"{kind}.{name}"), *kept])
        if command == "edit" and kind != "circuit" and not self._is_active(name):
            self._missing[f"{kind}.{name}"] = None  # the engine passes over it without a word

    def _is_active(self, name: str) -> bool:
        listed = self.engine.ActiveClass
        return bool(listed.Count and (listed.Name or "").lower() == name.lower())

    def _send(self, command: str, tokens: Tokens) -> None:
        self.engine.Text.Command = f"{command} {joined(tokens)}"

    def _with_full_path(self, name: str, value: str) -> str:
        """A value may name a file of data, which the engine would look for in the wrong folder."""
        if name.endswith("file"):
            return str(self._find(value))
        value = self._expanded(value)
        if _DATA_FILE.match(value) and (inner := self._tokens(value)):
            key = inner[0][0].lower()
            if key == "file" or "sngfile".startswith(key) or "dblfile".startswith(key):
                return joined([(key, str(self._find(inner[0][1]))), *inner[1:]])
        return value

    def _change_folder(self, name: str) -> None:
        if (folder := as_on_windows(self._folder, self._expanded(name))).is_dir():
            self._folder = folder
        else:
            self._missing[f"the folder {name}"] = None

    def _find(self, name: str, suffix: str = "") -> Path:
        name = self._expanded(name)
        for spelling in (name, name + suffix):
            if (path := as_on_windows(self._folder, spelling)).is_file():
                self.paths[str(path.resolve())] = None
                return path
        raise CaseError(f"there is no file {name} in {self._folder}")


def _properties_by_class(engine: Any) -> dict[str, Names]:
    """The engine tells them only of an element, so make one of each class."""
    engine.Text.Command, found = "new circuit.empty", {}
    for kind in engine.Classes:
        with suppress(Exception):  # a control complains that it has nothing to control
            engine.Text.Command = f"new {kind}.empty"
        engine.ActiveCircuit.SetActiveClass(kind)
        engine.ActiveClass.Name = "empty"  # a GICsource leaves its line active
        found[kind.lower()] = Names(engine.ActiveCircuit.ActiveDSSElement.AllPropertyNames)
    engine.Text.Command = "clear"
    return found | {"circuit": found["vsource"]}
