"""`.m` files that loop, start from another case, or end by solving it."""

import re

import pytest
from scipy.io import savemat

import cycleopf
from cycleopf.case import load
from cycleopf.errors import CaseError
from cycleopf.formats.matpower import neighbours
from networks import CASES

FIELD = CASES / "field"
HOMEWORK = (FIELD / "homework.m").read_text(encoding="utf-8")
TABLES = HOMEWORK.split("\n", 1)[1]
LOADS = [0, 70, 25, 60]


@pytest.fixture
def read(tmp_path):
    """Load the first text, with the named ones and the function `base` beside it."""

    def read(text, **others):
        for name, content in {
            "main": text,
            "base": f"function mpc = base\n{TABLES}",
            **others,
        }.items():
            (tmp_path / f"{name}.m").write_text(content, encoding="utf-8")
        return load(tmp_path / "main.m")

    return read


# MATPOWER 8.1's runopf, under Octave.
@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("concave_cost", 2957.6986),
        ("dc_link_reverse", 2618.30343),
        ("derived", 7002.70485),
        ("homework", 3523.56921),
        ("loop", 3531.25497),
    ],
)
def test_ordinary_files_have_matpowers_optimum(name, cost):
    result = cycleopf.solve(FIELD / f"{name}.m")
    assert result.objective == pytest.approx(cost, rel=1e-6)
    assert result.lower_bound <= cost * (1 + 1e-7)
    assert result.case.notes == ()


@pytest.mark.parametrize(
    "start",
    [
        "mpc = base;",
        "mpc = base();",
        "mpc = loadcase('base');",
        'mpc = loadcase("base.m");',
        "name = ['ba' 'se']; mpc = loadcase(name);",
        "mpc = loadcase(base);",
        "mpc = middle;",
        "tables;",
        "for k = 1:3, mpc = base; mpc.bus(2, 3) = mpc.bus(2, 3) + 3 - k; end",
        "[mpc.baseMVA, mpc.bus, mpc.gen, mpc.branch] = loadcase('base');",
        "[mpc.baseMVA, mpc.bus, mpc.gen, mpc.branch] = old;",
        "mpc = loadcase('old'); mpc.gen(end, 21) = 0; mpc.branch(1, 13) = 30;",
    ],
)
def test_a_start_from_a_file_in_the_same_folder(read, start):
    old = "function [baseMVA, bus, gen, branch] = old\n" + TABLES.replace("mpc.", "")
    case = read(
        f"function mpc = main\n{start}\nmpc.bus(4, 3) = 61;",
        middle="function grid = middle\ngrid = base;",
        tables=TABLES,
        old=old + "gen = gen(:, 1:10); branch = branch(:, 1:11);",
    )
    assert (case.name, case.bus["pd"].tolist(), case.notes) == ("main", [0, 70, 25, 61], ())


def test_a_function_keeps_its_variables_to_itself(read):
    case = read(f"{TABLES}mpc.bus(2, 3) = 5; base; other = base; clear other")
    assert case.bus["pd"].tolist() == [0, 5, 25, 60]


def test_loadcase_looks_as_matpower_does(read, tmp_path):
    """A file comes before a stock case, and `.mat` before `.m`."""
    assert len(read("mpc = case14;").bus) == 14
    assert len(read("mpc = case14;", case14="function mpc = case14\nmpc = base;").bus) == 4
    savemat(tmp_path / "base.mat", {"mpc": load("case9").to_pypower() | {"baseMVA": 100}})
    assert read("mpc = loadcase('base'); mpc.baseMVA = mpc.baseMVA / 8;").base_mva == 12.5
    assert len(read("mpc = loadcase('base.m');").bus) == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mpc = loadcase('../base');", "line 1: '../base' is a path"),
        ("mpc = loadcase('C:\\grids\\base.m');", "is a path"),
        ("mpc = loadcase('nothing');", "no stock case 'nothing', and no such file"),
        ("mpc = loadcase(5);", "as a struct or by its name"),
        ("mpc = main;", "main.m would read itself"),
        ("mpc = back;", "main.m, line 1: back.m, line 2: main.m would read itself"),
        ("\nmpc = loadcase('bad');", "main.m, line 2: bad.m, line 3: `system` is neither"),
        ("mpc = base(2);", "only without arguments"),
        ("mpc = tables;", "tables.m returns nothing"),
        ("mpc = case9; savecase('base', mpc); mpc = base;", "after the file has saved"),
        ("cd ..; mpc = base;", "line 1"),
    ],
)
def test_starts_that_are_refused(read, text, message):
    others = {"back": "function a = back\na = main;", "bad": "\n\nsystem('ls')", "tables": TABLES}
    with pytest.raises(CaseError, match=message):
        read(text, **others)


def test_a_link_out_of_the_folder_is_not_followed(read, tmp_path):
    (tmp_path / "linked.m").symlink_to(FIELD / "loop.m")
    with pytest.raises(CaseError, match="leads out of this folder"):
        read("mpc = linked;")


def test_files_share_one_budget(read, monkeypatch):
    half = "function x = f\n" + "x = ones(999);" * 7
    assert len(read("x = f; mpc = base;", f=half).bus) == 4
    with pytest.raises(CaseError, match=r"g\.m, line 2: .*too many values"):
        read("x = f; x = g; mpc = base;", f=half, g=half)
    with pytest.raises(CaseError, match="too many values"):
        read("for k = 1:1e5, wide; end", wide="%" * 100_000)
    with pytest.raises(CaseError, match="more than 10 deep"):
        read("f0;", **{f"f{k}": f"f{k + 1};" for k in range(12)})
    with pytest.raises(CaseError, match="nested too deeply"):
        read("x = f0;", **{
            f"f{k}": f"function x = f\nx = {'abs(' * 90}f{k + 1}{')' * 90};" for k in range(9)
        })  # fmt: skip
    monkeypatch.setattr(neighbours, "MAX_FILE_BYTES", 100)
    with pytest.raises(CaseError, match="together the files exceed"):
        read("mpc = base;")


@pytest.mark.parametrize(
    "ending",
    [
        "runopf(mpc)",
        "results = runopf(mpc, mpoption('verbose', 0, 'out.all', 0), 'log.txt');",
        "mpc = runopf(mpc); v = mpc.bus(:, 8); plot(v), f = @(x) x'; % runpf(mpc)",
        "[r, ok] = runpf(mpc);\nswitch ok, case 1, disp('runopf(mpc); mpc.bus = 1'), end",
        "o = mpoption; o.opf.flow_lim = 'S'; printpf(runopf(mpc, o));",
        "mine = mpc; mpc.bus(2, 3) = 1; runopf(mine);",
        "runopf base",
        "mpc.bus(2, 3) = 1; r = runpf(mpc); v = r.bus; mpc.bus(2, 3) = 70; runopf(mpc);",
        "savecase('copy', mpc); save copy.mat mpc",
    ],
)
def test_the_case_of_a_script_is_the_one_that_it_solves(read, tmp_path, ending):
    case = read(HOMEWORK + ending)
    assert (case.bus["pd"].tolist(), case.flow_limit, case.notes) == (LOADS, "apparent", ())
    assert sorted(path.name for path in tmp_path.iterdir()) == ["base.m", "main.m"]


@pytest.mark.parametrize(
    ("ending", "last_load"),
    [
        ("r = runopf(mpc); disp(r.f); cost = r.f; mpc.bus(4, 3) = 61;", 61),
        ("mpc = runopf(mpc);", 60),
    ],
)
def test_the_case_of_a_function_is_the_one_that_it_returns(read, ending, last_load):
    assert read(f"function mpc = main\n{TABLES}{ending}").bus.at[4, "pd"] == last_load


@pytest.mark.parametrize(
    "text",
    [
        f"{TABLES}r = runpf(mpc); mpc.branch(:, 6) = abs(r.branch(:, 14)); runopf(mpc)",
        f"function mpc = main\n{TABLES}mpc = runpf(mpc); mpc.gen(:, 9) = mpc.gen(:, 2);",
        f"function mpc = main\n{TABLES}r = runpf(mpc); if r.success, mpc.baseMVA = 1; end",
        "mpc = solved;",
    ],
    ids=["ratings", "limits", "condition", "other file"],
)
def test_a_case_that_depends_on_a_run_is_refused(read, text):
    with pytest.raises(CaseError, match="depends on the result of `runpf`"):
        read(text, solved="function mpc = solved\nmpc = runpf(base);")


@pytest.mark.parametrize(
    ("ending", "note"),
    [
        ("runopf(mpc, mpoption('opf.ignore_angle_lim', 1))", "ignore_angle_lim"),
        ("runopf(mpc, mpoption('OPF_IGNORE_ANG_LIM', 1))", "ignore_angle_lim"),
        ("o = mpoption('opf.use_vg', 1); runopf(mpc, mpoption(o, 'verbose', 0))", "use_vg"),
        ("runopf(mpc, mpoption('exp.sys_wide_zip_loads.pw', [0 0 1]))", "zip_loads"),
        ("runpf(mpc, mpoption('pf.enforce_q_lims', 1))", "q_limits=True"),
        ("runopf(mpc, mpoption('model', 'dc'))", 'method="dc"'),
        ("rundcopf(mpc)", 'method="dc"'),
        ("runuopf(mpc)", "switch generators off"),
        ("runopf(mpc); mpc.bus(mpc.bus(:, 1) == 2, 3) = 9;", "first .* on line 23"),
        ("runopf(mpc);\nrunopf('case9')", "goes on"),
        ("for k = 1:2, mpc.bus(2, 3) = 70 * k; runopf(mpc); end", "goes on"),
        ("other = mpc; other.bus(2, 3) = 9;", "not the others beside it: `other`"),
    ],
)
def test_what_would_change_the_answer_gets_a_note(read, ending, note):
    case = read(TABLES + ending)
    assert case.bus["pd"].tolist() == LOADS
    (only,) = case.notes
    assert re.search(note, only)


@pytest.mark.parametrize("heading", ["", "function mpc = main\n"])
@pytest.mark.parametrize(
    ("option", "meant"), [("'opf.flow_lim', 'I'", "current"), ("'OPF_FLOW_LIM', 1", "active")]
)
def test_the_kind_of_rating_is_taken_from_the_options(read, heading, option, meant):
    case = read(f"{heading}{TABLES}runopf(mpc, mpoption({option}));")
    assert case.flow_limit == meant
    assert meant in case.notes[0]


@pytest.mark.parametrize("run", ["opf(mpc, [1 0], 0, 1)", "runopf(mpc, 3)", "runopf"])
def test_other_forms_of_a_run_are_refused(read, run):
    with pytest.raises(CaseError, match=r"line \d+: .*options"):
        read(TABLES + run)
