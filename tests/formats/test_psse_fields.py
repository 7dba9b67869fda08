"""Blank and damaged fields. Positions and defaults are those of PSS/E's manual, for revision 33."""

import re
from random import Random

import pytest
from raw_text import BASIC, DC_LINE, THREE_WINDING, raw_text, read

from cycleopf.errors import CaseError
from cycleopf.formats.psse.read import read_raw

WINDING = "1.05,220,3,90,80,70,1,13,1.2,0.8,1.04,0.96,17,1,0.1,0.2,0"
WINDING_DEFAULTS = "1,0,0,0,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0"
HEAD_DEFAULTS = "'1',1,1,1,0,0,2,'',1,1,1"
# A section's lines, each with the defaults of its fields. "!" stands for none.
SECTIONS = {
    "BUS": [
        ("11,'A',230,3,2,3,4,1.02,5,1.05,0.95,1.2,0.8", "!,'',0,1,1,1,1,1,0,1.1,0.9,1.1,0.9"),
        *((line, "") for line in BASIC["BUS"].splitlines()[1:]),
    ],
    "LOAD": [("12,'L',1,2,3,30,10,4,3,2,-1,1,1", "!,'1',1,1,1,0,0,0,0,0,0,1,1")],
    "FIXED SHUNT": [("12,'S',1,0.5,8", "!,'1',1,0,0")],
    "GENERATOR": [
        (
            "11,'G',50,5,60,-40,1.02,0,120,0.1,0.2,0,0,1,1,90,150,10,1,1,0,1,0,1,0,1,2,0.9",
            "!,'',0,0,Inf,-Inf,1,0,100,0,1,0,0,1,1,100,Inf,-Inf,1,1,0,1,0,1,0,1,0,1",
        )
    ],
    "BRANCH": [
        (
            "11,12,'B',0.01,0.1,0.04,100,110,120,0.001,0.002,0.003,0.004,0,2,9",
            "!,!,'1',0,!,0,0,0,0,0,0,0,0,1,1,0",
        )
    ],
    "TRANSFORMER": [
        ("12,13,0,'T',3,2,1,0.001,-0.004,1,'N',0,1,1", f"!,!,0,{HEAD_DEFAULTS}"),
        ("0.003,0.1,50", "0,!,100"),
        (WINDING, WINDING_DEFAULTS),
        ("0.98,110", "1,0"),
        ("11,12,13,'U',1,2,2,5000,0.004,1,'N',2,1,1", f"!,!,!,{HEAD_DEFAULTS}"),
        ("0.005,0.05,50,0.012,0.16,80,0.016,0.2,90,1.01,-2", "0,!,100,0,!,100,0,!,100,1,0"),
        *[(WINDING, WINDING_DEFAULTS)] * 3,
    ],
    "TWO-TERMINAL DC": [
        ("'D',1,10,50,250,100,5,0.1,I,0,20,1", "'',0,!,!,!,0,0,0,I,0,20,1"),
        ("11,2,25,5,0.1,10,230,0.44,1.02,1.5,0.5,0.01", "!,!,!,!,!,!,!,1,1,1.5,0.51,0.00625"),
        ("12,2,25,17,0,10,230,0.44,1,1.5,0.5,0.01", ""),
    ],
    "VSC DC LINE": [
        ("'V',1,0.7", "'',1,!"),
        ("11,1,1,100,1.01,90,0.1,200,80,900,1,70,-60", "!,!,1,!,1,0,0,0,0,0,1,Inf,-Inf"),
        ("12,2,2,20,0.95,90,0.1,40,80,900,1,70,-60", "!,!,1,!,1,0,0,0,0,0,1,Inf,-Inf"),
    ],
    "IMPEDANCE CORRECTION": [("1,0.9,0.5,1.1,1.5", "")],
    "SWITCHED SHUNT": [
        ("13,2,1,1,1.05,0.95,0,100,'',5,2,5,1,10", "!,1,0,1,1,1,0,100,'',0,0,0,0,0"),
    ],
}


@pytest.fixture
def tables_with(tmp_path):
    def tables_with(section, row, position, value):
        lines = {name: [line for line, _ in rows] for name, rows in SECTIONS.items()}
        fields = lines[section][row].split(",")
        fields[position] = value
        lines[section][row] = ",".join(fields)
        path = tmp_path / "grid.raw"
        path.write_text(raw_text({name: "\n".join(rows) for name, rows in lines.items()}))
        tables = read_raw(path)
        return [getattr(tables, name) for name in ("bus", "gen", "branch", "dcline")]

    return tables_with


@pytest.mark.parametrize("section", SECTIONS)
def test_each_blank_field_takes_its_default_or_is_refused(tables_with, section):
    for row, (_, defaults) in enumerate(SECTIONS[section]):
        for position, default in enumerate(defaults.split(",") if defaults else []):
            if default == "!":
                with pytest.raises(CaseError, match=r"line \d+"):
                    tables_with(section, row, position, "")
                continue
            blank, written = (tables_with(section, row, position, value) for value in ("", default))
            assert all(left.equals(right) for left, right in zip(blank, written, strict=True))


def test_a_line_that_is_all_defaults_may_be_empty():
    record = "12,13\n0,0.1\n\n\n11,13\n,0.2\n,\n1.25"
    branch = read(raw_text({"TRANSFORMER": record})).branch.loc[2:]
    assert branch[["x", "tap"]].to_numpy().tolist() == [[0.1, 1], [0.3125, 0.8]]


def test_any_damage_gives_a_case_or_a_case_error():
    sections = {name: "\n".join(line for line, _ in rows) for name, rows in SECTIONS.items()}
    plain = {
        "TRANSFORMER": THREE_WINDING.format(status=1),
        "TWO-TERMINAL DC": DC_LINE.format(mode=2),
    }
    damage = ["", "0", "-1", "1e308", "1e-320", "nan", "inf", "'", "\n", "/", "12", "Q"]
    random, outcomes = Random(0), set()
    for _ in range(150):
        pieces = re.split("([,\n])", raw_text(random.choice([sections, plain])))
        pieces[random.randrange(len(pieces))] = random.choice(damage)
        try:
            outcomes.add(type(read("".join(pieces))).__name__)
        except CaseError:
            outcomes.add("refused")
    assert outcomes == {"Case", "refused"}
