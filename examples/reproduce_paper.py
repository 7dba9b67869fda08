"""Recompute the paper's Tables I to VII and Figures 5 and 7 to 10; docs/paper.md discusses them.

Needs: pip install ".[cases,plot]" pypower
"""

import argparse
import re
import sys
from pathlib import Path

try:
    from paper_study import runs
    from paper_study.figures import FIGURES
    from paper_study.tables import TABLES
except ModuleNotFoundError as error:
    sys.exit(f'{error}. This script needs: pip install ".[cases,plot]" pypower')

import cycleopf
from cycleopf.files.atomic import atomic_write, check_writable

PARTS = [*TABLES, *FIGURES]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", metavar="DIR", type=Path, required=True, help="where to write")
    parser.add_argument("--only", metavar="PART", nargs="+", choices=PARTS, help=", ".join(PARTS))
    scope = parser.add_mutually_exclusive_group()
    scope.add_argument("--quick", action="store_true", help="only the cases of up to 118 buses")
    scope.add_argument("--page", metavar="FILE", type=Path, help="renew the tables in this page")
    arguments = parser.parse_args()
    names = runs.SMALL_CASES if arguments.quick else runs.ALL_CASES
    try:
        reproduce(arguments.only or PARTS, names, arguments.out, arguments.page)
    except (cycleopf.CaseError, OSError, UnicodeError) as error:
        parser.exit(2, f"{parser.prog}: {error}\n")


def reproduce(parts: list[str], names: tuple[str, ...], out: Path, page: Path | None) -> None:
    if page:  # a page that cannot be renewed should not cost a long run first
        check_writable(page)
        for part in TABLES.keys() & parts:
            with_table(page, part, "")
    out.mkdir(parents=True, exist_ok=True)
    for part in parts:
        if part in TABLES:
            title, compute = TABLES[part]
            table, target = compute(names), out / f"{part}.md"
            write(target, f"## {title}\n\n{table}\n")
            if page:
                write(page, with_table(page, part, table))
        else:
            (figure, data), target = FIGURES[part](), out / f"{part}.png"
            with atomic_write(target) as temporary:
                figure.savefig(temporary)
            write(target.with_suffix(".csv"), data.to_csv(lineterminator="\n"))
        print(target, flush=True)


def with_table(page: Path, part: str, table: str) -> str:
    """The page's text, with `table` between the two comments that mark its place."""
    start, end = f"<!-- {part} -->", f"<!-- /{part} -->"
    text, count = re.subn(
        f"{start}.*?{end}",
        lambda _: f"{start}\n\n{table}\n\n{end}",
        page.read_text(encoding="utf-8"),
        flags=re.DOTALL,
    )
    if not count:
        raise cycleopf.CaseError(f"{page} has no place marked {start} ... {end}")
    return text


def write(path: Path, text: str) -> None:
    with atomic_write(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
