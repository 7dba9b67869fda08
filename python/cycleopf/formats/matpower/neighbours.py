"""The files that a `.m` file may read: those in its own folder, and the stock cases."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cycleopf.files.text import MAX_FILE_BYTES, read_text
from cycleopf.formats.matpower.library import case_file
from cycleopf.formats.matpower.matlab.budget import Budget
from cycleopf.formats.matpower.matlab.syntax import Refusal
from cycleopf.formats.matpower.named_columns import column_names

MAX_DEPTH = 10


@dataclass
class Reading:
    """What a file shares with all the files that it reads."""

    budget: Budget = field(default_factory=Budget)
    notes: list[str] = field(default_factory=list)
    column_names: dict[str, list[str]] = field(default_factory=dict)
    texts: dict[Path, str] = field(default_factory=dict)
    finished: dict[Path, Any] = field(default_factory=dict)  # so that a loop reads nothing twice
    has_saved: bool = False

    def add_text(self, text: str, source: str) -> None:
        self.add_size(len(text))
        self.column_names |= column_names(text, source)

    def add_size(self, size: int) -> None:
        if self.budget.characters and self.budget.characters + size > MAX_FILE_BYTES:
            raise Refusal(f"together the files exceed the limit of {MAX_FILE_BYTES // 2**20} MiB")
        self.budget.add_text(size)

    def text(self, path: Path) -> str:
        if path not in self.texts:
            self.texts[path] = read_text(path)
            self.add_text(self.texts[path], str(path))
        return self.texts[path]

    def locate(self, name: str, suffixes: tuple[str, ...], callers: list[Path]) -> Path | None:
        """The file beside the last of the `callers`, or else the stock case."""
        if any(mark in name for mark in "/\\:\0"):
            raise Refusal(
                f"{name!r:.100} is a path, but only stock cases and files in the same folder are"
                " read; copy it here and give its name alone"
            )
        if len(callers) >= MAX_DEPTH:
            raise Refusal(f"files read each other more than {MAX_DEPTH} deep")
        self.budget.spend_steps(20)
        stem, suffix = Path(name).stem, Path(name).suffix
        if suffix not in suffixes:
            stem, suffix = name, ""
        for ending in ([suffix] if suffix else suffixes) if callers else ():
            path = callers[-1].parent / f"{stem}{ending}"
            if os.path.isfile(path):  # noqa: PTH113 (pathlib raises on a name that is too long)
                return self._checked(path, callers)
        return None if suffix == ".mat" else case_file(stem)

    def _checked(self, path: Path, callers: list[Path]) -> Path:
        if path.resolve().parent != path.parent.resolve():
            raise Refusal(f"{path.name} is a link that leads out of this folder")
        if path in callers:
            raise Refusal(f"{path.name} would read itself without end; rename one of the two")
        if self.has_saved:
            raise Refusal(f"{path.name} is read after the file has saved, which is never done here")
        return path
