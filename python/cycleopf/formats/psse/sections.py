"""Find a raw file's revision, and sort its lines into sections."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

from cycleopf.errors import CaseError
from cycleopf.formats.psse.layouts import REVISIONS, SECTIONS
from cycleopf.formats.psse.records import (
    Line,
    LineError,
    is_number,
    is_quoted,
    split_fields,
    to_number,
)

Block = tuple[list[Line], Line | None, str]  # records, then the line that ends them and its text

_REVISION_IN_TEXT = re.compile(r"(?:PSS\W*(?:R|TM)?\W*E\W*|\b(?:REV|VER) +)([23][0-9])\b")


def numbered_lines(text: str) -> Iterator[tuple[Line, str]]:
    """Each line as fields and as text, from the first that is not blank, without `@!` comments."""
    first = text.count("\n", 0, len(text) - len(text.lstrip())) + 1
    for number, content in enumerate(text.lstrip().split("\n"), first):
        if not content.lstrip().startswith("@!"):
            yield Line(number, split_fields(content)), content


def split_blocks(lines: list[tuple[Line, str]]) -> tuple[list[Block], bool]:
    """The runs of lines between the zeros that end sections, and whether a Q closes the last."""
    blocks: list[Block] = []
    run: list[Line] = []
    for line, content in lines:
        if line.ends_file:
            return [*blocks, (run, None, "")], True
        if line.ends_section:
            blocks.append((run, line, content.upper()))
            run = []
        else:
            run.append(line)
    return [*blocks, (run, None, "")], False


def stated_revision(header: Line, content: str) -> int | None:
    """Before revision 31, PSS/E wrote it only in the first line's comment."""
    revision = to_number(header.field(2) or "0")
    if revision == 0 and (found := _REVISION_IN_TEXT.search(content.upper())):
        revision = int(found[1])
    if revision != 0 and revision not in REVISIONS:
        raise LineError(
            header.number,
            f"the file states revision {header.field(2) or str(revision):.20}; save it as PSS/E "
            f"revision {REVISIONS[0]} to {REVISIONS[-1]}",
        )
    return int(revision) or None


def revision_by_shape(blocks: list[Block]) -> int:
    """A revision whose layout fits the records. Those from 34 on always state theirs."""
    runs = [[line for line in run if any(line.fields)] for run, _, _ in blocks] + [[]] * 8
    comments = " ".join(comment for _, _, comment in blocks)
    if any(is_number(bus.field(1)) and is_quoted(bus.field(9)) for bus in runs[0]):
        return 23  # the name comes late
    if "FIXED" in comments or any(len(bus.fields) > 11 for bus in runs[0]):
        return 33
    if runs[0] and all(len(bus.fields) == 9 for bus in runs[0]) and "GENERATOR" not in comments:
        return 32
    # Where a later branch has its status, an early one has a conductance.
    whole_branches = [branch for branch in runs[3] if branch.field(15)]
    if "ADJUSTMENT" in comments or (
        whole_branches and all(branch.field(13) != "1" for branch in whole_branches)
    ):
        return 26
    return 28 if runs[7] and is_number(runs[7][0].field(0)) else 30  # a VSC line has a name


def sort_sections(
    blocks: list[Block], revision: int, closed: bool, place: str
) -> dict[str, list[Line]]:
    """Sections follow in the revision's order, unless the comments of their ends say otherwise.

    What comes after the last one is under "".
    """
    order = [name for name, _, revisions in SECTIONS if revision in revisions] + [""]
    sections: defaultdict[str, list[Line]] = defaultdict(list)
    at, announced = 0, False
    for position, (run, end, comment) in enumerate(blocks):
        if order[at] == "SYSTEM-WIDE":  # that section is optional, and so is its end
            first = next((k for k, line in enumerate(run) if is_number(line.field(0))), len(run))
            at, run = at + (first < len(run)), run[first:]
        if not announced and (name := _named("END OF", comment)) in order:
            at = order.index(name)
        sections[order[at]] += run
        if order[at] == "SUBSTATION":  # its records have ends of their own, which are kept
            for (_, before, _), (later, _, _) in pairwise(blocks[position:]):
                sections["SUBSTATION"] += [*filter(None, [before]), *later]
        if end is None or order[at] == "SUBSTATION":
            break
        following = _named("(BEGIN|START OF)", comment)
        if following and following not in order:
            _check_foreign(following, blocks, end, revision)
        announced = following in order
        at = order.index(following) if following in order else min(at + 1, len(order) - 1)
    # Files often stop once all equipment is given, but a section that is begun must be ended.
    is_begun = revision <= 30 and order[at] and any(line.fields for line in blocks[-1][0])
    if not closed and (at <= order.index("SWITCHED SHUNT") or is_begun):
        raise CaseError(
            f"{place} stops in its {order[at].lower()} data. Is it cut short? "
            "If not, end it with a line that holds only Q."
        )
    return sections


def _named(lead: str, comment: str) -> str | None:
    named = (name for name, words, _ in SECTIONS if re.search(f"{lead} +({words})", comment))
    return next(named, None)


def _check_foreign(section: str, blocks: list[Block], end: Line, revision: int) -> None:
    """A section of another revision shows that the fields are not where we would look for them."""
    run = blocks[[block[1] for block in blocks].index(end) + 1][0]
    if section == "FIXED SHUNT" or any(any(line.fields) for line in run):
        raise LineError(
            end.number,
            f"revision {revision} has no {section.lower()} data; "
            "give the right revision as the third number of the first line",
        )
