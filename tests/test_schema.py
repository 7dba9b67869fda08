"""The schema is what the tables have, and what the manual says."""

import re
import runpy
from pathlib import Path

import cycleopf
from cycleopf.schema import BUS_REFERENCES, INPUTS, RESULTS, defaults
from networks import CASES

DOCS = Path(__file__).parents[1] / "docs"


def test_the_manual_lists_every_column_as_the_schema_does():
    page = (DOCS / "tables.md").read_text(encoding="utf-8")
    tables = {*(f"case.{name}" for name in INPUTS), *(f"result.{name}" for name in RESULTS)}
    assert set(re.findall(r"<!-- (\S+) -->", page)) == tables
    filled = runpy.run_path(DOCS / "make_tables.py")["filled"]
    assert page == filled(page), "run python docs/make_tables.py"


def test_a_case_and_its_result_have_the_schemas_columns():
    result = cycleopf.solve(CASES / "awkward/dc_link.m")
    for name in ("bus", "gen", "branch", "dcline"):
        assert list(getattr(result.case, name)) == list(defaults(name))
    for name, columns in RESULTS.items():
        source = cycleopf.schedule(result.case, [1]) if name == "periods" else result
        assert [c for c in getattr(source, name) if c not in BUS_REFERENCES] == list(columns)
