"""PSS/E's contingency files."""

import pytest
from raw_text import BASIC, DC_LINE, THREE_WINDING, raw_text, read

import cycleopf
from cycleopf.case.outages import as_records, read_outages
from cycleopf.errors import CaseError
from cycleopf.formats.psse.contingencies import read_con

# Branches 1 and 2 are parallel, 3 is a transformer, and 4 to 6 are the windings of another.
CASE = read(
    raw_text(
        {
            "GENERATOR": "11,'2',0,0,60,-40\n11,'G1',0,0,60,-40",
            "BRANCH": "11,12,'BL',0.01,0.1\n12,11,'1 ',0.01,0.1",
            "TRANSFORMER": THREE_WINDING.format(status=1) + "\n" + BASIC["TRANSFORMER"],
        }
    )
)


@pytest.fixture
def con(tmp_path):
    def con(text, case=CASE):
        (tmp_path / "list.con").write_text(text)
        return read_con(tmp_path / "list.con", case)

    return con


@pytest.fixture
def outage(tmp_path):
    def outage(statement, case=CASE):
        (tmp_path / "list.con").write_text(f"CONTINGENCY A\n{statement}\nEND\nEND\n")
        (found,) = as_records(read_outages(tmp_path / "list.con", case)[0], case)
        return found["branch_out"], found["gen_out"]

    return outage


@pytest.mark.parametrize(
    ("statement", "branches", "machines"),
    [
        ("OPEN BRANCH FROM BUS  11 TO BUS  12 CIRCUIT  BL", [1], []),
        ("trip line from bus 12 to bus 11 ckt 'bl' / a comment", [1], []),
        ("DISCONNECT BRANCH FROM BUS 11 TO BUS 12", [2], []),
        ("OPEN LINE FROM BUS 13 TO BUS 12 CKT '1 ' /* the transformer */", [3], []),
        ("OPEN BRANCH FROM BUS 13 TO BUS 11 TO BUS 12 CKT 1", [4, 5, 6], []),
        ("DISCONNECT THREEWINDING AT BUS 12 TO BUS 11 TO BUS 13 CKT 1", [5], []),
        ("REMOVE UNIT  2 FROM BUS  11", [], [1]),
        ("REMOVE MACHINE 'G1' FROM BUS 11", [], [2]),
        ("DISCONNECT BUS 11", [1, 2, 4], [1, 2]),
        ("DISCONNECT BUS 12", [1, 2, 3, 5], []),
        ("OPEN LINE FROM BUS 'TOWN        115.00' TO BUS 'St John''s'", [3], []),
        (
            "TRIP LINE FROM 11 TO 12 CKT 1\nREMOVE UNIT 2 FROM BUS 11\nTRIP BUS 11",
            [2, 1, 4],
            [1, 2],
        ),
    ],
)
def test_spellings(outage, statement, branches, machines):
    assert outage(statement) == (branches, machines)


def test_names_and_comments(con):
    text = """COM it's a comment
        / so is this
        CONTINGENCY 'Loss of A/B' /* and this */
          // and this
          OPEN BRANCH FROM BUS 11 TO BUS 12 CIRCUIT 1
        END

        contingency T-230/115
        end"""
    assert con(text) == [
        {"name": "Loss of A/B", "branch_out": [2], "gen_out": []},
        {"name": "T-230/115", "branch_out": [], "gen_out": []},
    ]


def test_identifiers_outlast_saving_and_editing(outage, tmp_path):
    cycleopf.solve(CASE, objective="loss").save(tmp_path / "saved.json")
    case = cycleopf.load(tmp_path / "saved.json")
    case.gen, case.branch = case.gen.drop(1), case.branch.drop(1)
    case.branch.loc[9, ["from_bus", "to_bus", "r", "x"]] = [11, 12, 0, 0.2]
    case = cycleopf.load(case)
    assert outage("REMOVE UNIT G1 FROM BUS 11", case) == ([], [2])
    assert outage("OPEN LINE FROM BUS 11 TO BUS 12 CKT 1", case) == ([2], [])
    assert outage("OPEN LINE FROM BUS 11 TO BUS 12 CKT 2", case) == ([9], [])


def test_without_identifiers_rows_are_counted(outage):
    case = CASE.copy()
    del case.branch["circuit"], case.gen["machine"]
    assert outage("OPEN LINE FROM BUS 11 TO BUS 12 CKT 2", case) == ([2], [])
    assert outage("OPEN LINE FROM BUS 11 TO BUS 12 TO BUS 13", case) == ([4, 5, 6], [])
    assert outage("REMOVE UNIT 2 FROM BUS 11", case) == ([], [2])


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("OPEN LINE FROM BUS 11 TO BUS 12 CKT 2", "the case has no branch 11-12 circuit 2"),
        ("OPEN LINE FROM BUS 11 TO BUS 12 TO BUS 13 CKT 2", "the case has no three-winding"),
        ("REMOVE UNIT 1 FROM BUS 11", "the case has no machine 1 at bus 11"),
        ("DISCONNECT BUS 'TOWN 230'", "the case has no bus TOWN 230"),
        ("DISCONNECT BUS 99", "the case has no bus 99"),
        ("CLOSE LINE FROM BUS 11 TO BUS 12 CKT 1", '"CLOSE LINE .*" is not supported'),
        ("SET BUS 12 LOAD BY 5 MW", "SET does not go with BY"),
        ("SET BUS 12 LOAD TO 1E999 MW", '"1E999" is not a finite number'),
        ("MOVE 5 MW LOAD FROM BUS 12 TO BUS 99", "the case has no bus 99"),
        ("REMOVE LOAD 7 FROM BUS 12", "the case has no load 7 at bus 12"),
        ("REMOVE SWSHUNT FROM BUS 12", "the case has no switched shunt at bus 12"),
        ("BLOCK TWOTERMDC LINK", "the case has no DC line LINK"),
        ("DECREASE BUS 11 GENERATION BY 5 MW", "bus 11 is a swing bus"),
        ("SET BUS 12 LOAD TO 0 MW DISPATCH\nBUS 11 100\nEND", "DISPATCH is not supported"),
    ],
)
def test_statements_that_are_refused(outage, statement, message):
    with pytest.raises(CaseError, match=rf"list\.con: line 2: {message}"):
        outage(statement)


def test_what_an_outage_cannot_name_or_change(outage):
    twins = {
        "BRANCH": "11,12,'1',0,0.1\n12,11,'1',0,0.1",
        "TWO-TERMINAL DC": DC_LINE.format(mode=1),
    }
    case = read(raw_text(twins))
    with pytest.raises(CaseError, match="more than one branch 11-12"):
        outage("OPEN LINE FROM BUS 11 TO BUS 12", case)
    with pytest.raises(CaseError, match="line 1, outage A: bus 12 has no generator"):
        outage("SET BUS 12 GENERATION TO 5 MW", case)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("SINGLE BRANCH IN SUBSYSTEM ALL\nEND", "line 1: subsystem ALL needs the file list.sub"),
        ("TRIP BUS 11\nEND", "line 1: expected CONTINGENCY"),
        ("SKIP\n11 AND 12\nEND", "line 2: .* names no branch"),
        ("CONTINGENCY A\nEND\nCONTINGENCY A\nEND", "line 3: there is already a contingency A"),
        ("CONTINGENCY A\nCONTINGENCY B\nEND", "line 1: this contingency has no END"),
        ("CONTINGENCY A\nTRIP BUS 11", "cut short"),
        ("CONTINGENCY\nEND", "followed by a name"),
        ("END", "lists no contingency"),
    ],
)
def test_files_that_are_refused(con, text, message):
    with pytest.raises(CaseError, match=message):
        con(text)
