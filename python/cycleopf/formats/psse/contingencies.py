"""The outages of a PSS/E contingency file (`.con`), as row labels of a case."""

import re
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

from cycleopf.errors import raise_faults
from cycleopf.formats.converting import note
from cycleopf.formats.psse import actions
from cycleopf.formats.psse.automatic import AUTOMATIC, expanded
from cycleopf.formats.psse.equipment import Equipment
from cycleopf.formats.psse.records import LineError, convert_each, is_quoted, unquoted
from cycleopf.formats.psse.statements import Statement, read_statements
from cycleopf.formats.psse.subsystems import Subsystems
from cycleopf.formats.tables import Tables

Block = tuple[Statement, list[Statement]]  # a statement, and those up to its END if it has one

_WITHOUT_EFFECT = ("END", "BUSNAMES", "BUSNUMBERS")
_SKIPPED = re.compile(f"(?:FROM )?{actions.BRANCH}")


def read_con(
    path: str | PathLike[str], tables: Tables, notes: list[str] | None = None
) -> list[dict[str, Any]]:
    """A record for each contingency, in the file's order, as `read_outages` takes them.

    One with `changes` also has the `line` on which it begins. What is assumed joins `notes`.
    """
    equipment, errors, own_notes = Equipment(tables), list[str](), list[str]()
    subsystems = Subsystems(Path(path), equipment, own_notes)
    blocks = list(_blocks(read_statements(path), errors))
    skips = [line for head, body in blocks if head.text == "SKIP" for line in body]
    circuits = convert_each(skips, lambda line: _skipped(line, equipment), errors)
    skipped = {label for labels in circuits for label in labels}
    found: dict[str, dict[str, Any]] = {}
    empty = []
    for head, body in blocks:
        try:
            if head.words[0].upper() == "CONTINGENCY":
                record = _contingency(head, body, equipment, errors)
                if found.setdefault(record["name"], record) is not record:
                    raise head.error(f"there is already a contingency {record['name']:.60}")
            elif AUTOMATIC.fullmatch(head.text):
                records = expanded(head, equipment, subsystems, skipped)
                empty += [f"line {head.number}"] * (not records)
                for record in records:
                    _add_once(found, record)
            elif head.text != "SKIP":
                raise head.error(
                    "expected CONTINGENCY or a statement such as SINGLE BRANCH IN SUBSYSTEM, "
                    f'not "{" ".join(head.words):.80}"'
                )
        except LineError as error:
            errors.append(str(error))
    errors.sort(key=lambda error: int(error.split()[1].rstrip(":")))  # by their lines
    raise_faults(str(path), errors or ["it lists no contingency"] * (not found))
    if notes is not None:
        notes += dict.fromkeys(own_notes)
        notes += note(f"Statements of {Path(path).name} that find nothing in service", empty)
    return list(found.values())


def _blocks(statements: Iterator[Statement], errors: list[str]) -> Iterator[Block]:
    current: Block | None = None
    is_dispatch = False  # inside a list of buses, which has an END of its own
    for statement in statements:
        begins = statement.words[0].upper() == "CONTINGENCY"
        if current and begins:
            errors.append(f"line {current[0].number}: this {_noun(current)} has no END")
            yield current
        if begins or (statement.text == "SKIP" and not current):
            current, is_dispatch = (statement, []), False
        elif is_dispatch:
            is_dispatch = statement.text != "END"
        elif current and statement.text == "END":
            yield current
            current = None
        elif current:
            current[1].append(statement)
            is_dispatch = statement.text.endswith(" DISPATCH")
        elif statement.text not in _WITHOUT_EFFECT:
            yield statement, []
    if current:
        cause = "has no END; is the file cut short?"
        errors.append(f"line {current[0].number}: this {_noun(current)} {cause}")
        yield current


def _noun(block: Block) -> str:
    return "SKIP" if block[0].text == "SKIP" else "contingency"


def _contingency(
    head: Statement, body: list[Statement], equipment: Equipment, errors: list[str]
) -> dict[str, Any]:
    record: dict[str, Any] = {"branch_out": [], "gen_out": []}
    for effect in convert_each(body, lambda line: actions.effect_of(line, equipment), errors):
        for key, items in effect.items():
            both = record.get(key, []) + items
            record[key] = both if key == "changes" else list(dict.fromkeys(both))
    if removed := record.pop("removed", None):
        changes = actions.device_changes(head, equipment, removed)
        record["changes"] = changes + record.get("changes", [])
    words = head.words[1:]
    name = " ".join(map(unquoted, words))
    if not name or (len(words) > 1 and any(map(is_quoted, words))):
        raise head.error("CONTINGENCY must be followed by a name and nothing else")
    return {"name": name} | record | ({"line": head.number} if "changes" in record else {})


def _skipped(statement: Statement, equipment: Equipment) -> tuple[Any, ...]:
    if not (match := _SKIPPED.fullmatch(actions.with_bus_numbers(statement, equipment).text)):
        raise statement.error(f'"{statement.text:.80}" names no branch, as 101 TO 205 CKT 1 does')
    return actions.named_circuit(statement, equipment, *match.groups()).labels


def _add_once(found: dict[str, dict[str, Any]], record: dict[str, Any]) -> None:
    """Subsystems may overlap. But equipment that repeats an identifier needs another name."""
    name, count = record["name"], 1
    while found.setdefault(record["name"], record) != record:
        count += 1
        record["name"] = f"{name} ({count})"
