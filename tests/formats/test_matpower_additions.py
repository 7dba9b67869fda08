"""Where MATPOWER's data and a `Case` differ: DC lines, stand-ins, and other tools' additions."""

import zlib

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.io import loadmat, savemat

import cycleopf
from cycleopf.case import load
from cycleopf.errors import CaseError
from cycleopf.formats.matpower.m_file import parse_m
from cycleopf.formats.matpower.matrices import to_matrices
from cycleopf.formats.matpower.write import write_m, write_mat
from networks import CASES, random_case

pytestmark = pytest.mark.filterwarnings("ignore:.*MATPOWER leaves out")

REVERSE = CASES / "field" / "dc_link_reverse.m"
GRID = REVERSE.read_text(encoding="utf-8")
FUBM = (CASES / "field" / "converter_columns.m").read_text(encoding="utf-8")
STORE = "mpc.storage = [3 1 2 20 100 50 70 0.8 0.9 90 -40 60 0.1 0.2 0.3 0.4 1];\n"


def read(addition, text=GRID):
    return load(parse_m(text + addition, "grid"))


def saved(case, path):
    if path.suffix == ".m":
        write_m(to_matrices(case), path, path.stem, [])
    else:
        write_mat(to_matrices(case), path)
    return path


@pytest.fixture(params=["dict", "out.m", "out.mat"])
def through(request, tmp_path):
    if request.param == "dict":
        return lambda case: load(case.to_pypower())
    return lambda case: load(saved(load(case), tmp_path / request.param))


# MATPOWER 8.1's runopf after toggle_dcline, under Octave: the cost, and MU_PMIN.
@pytest.mark.parametrize(
    ("limits_and_losses", "cost", "optimum", "multiplier"),
    [
        ("-40 -25 1 0.05", "", 2485.76174, 1.0872),
        ("-60 -30 0.5 0.03", "2 0 0 3 0.1 3 1", 2503.38877, 0),
        ("-15 15 1 0.02", "1 0 0 3 -20 30 0 0 20 40", 2639.73331, 6.1806),
        ("-15 0 0 0.1", "2 0 0 2 4 0", 2493.00129, 14.2372),
    ],
)
def test_negative_limits_hold_at_the_to_end(tmp_path, limits_and_losses, cost, optimum, multiplier):
    case = read(f"mpc.dcline([10 11 16 17]) = [{limits_and_losses}]; mpc.dclinecost = [{cost}];")
    result = cycleopf.solve(case, bound=None)
    assert result.objective == pytest.approx(optimum, rel=1e-6)
    result.save(tmp_path / "out.mat")
    line = loadmat(tmp_path / "out.mat")["mpc"][0, 0]["dcline"][0]
    assert line[[9, 10, 15, 16]] == pytest.approx(list(map(float, limits_and_losses.split())))
    assert line[17] == pytest.approx(multiplier, abs=1e-3)


def test_any_limits_of_a_dc_line_come_back(through):
    random, case = np.random.default_rng(0), load(REVERSE)
    case.dcline = case.dcline.loc[[1] * 200].set_axis(pd.RangeIndex(1, 201, name="dcline"))
    limits = random.choice([-30, -2, -0.5, 0, 0.5, 30], (200, 2))
    case.dcline[["pmin", "pmax"]] = np.sort(limits)
    case.dcline.loc[:20, ["pmin", "pmax"]] = -np.inf, np.inf
    case.dcline["loss0"] = random.choice([-1.0, 0, 1], 200)
    case.dcline["loss1"] = random.choice([-0.1, 0, 0.03, 1, 2], 200)
    assert_frame_equal(through(case).dcline, case.dcline, rtol=1e-12)


def test_a_loss_in_percent_is_a_fault_where_it_would_turn_a_limit_round():
    with pytest.raises(CaseError, match="dcline row 1: a negative limit needs a loss1 below 1"):
        read("mpc.dcline(17) = 2;")


@pytest.mark.parametrize("suffix", [".m", ".mat"])
def test_files_of_our_first_format_keep_their_meaning(tmp_path, suffix):
    """Never regenerate these files: users hold ones like them."""
    old = CASES / "saved" / f"dc_link_reverse_v1{suffix}"
    (tmp_path / old.name).write_bytes(old.read_bytes())
    (tmp_path / "derived.m").write_text(f"mpc = loadcase('{old.stem}');")
    for case in (load(old), load(tmp_path / "derived.m")):
        assert case.dcline.at[1, "pmin"] == pytest.approx(-15, rel=1e-14)
        assert "earlier cycleopf" in case.notes[0]
    result = cycleopf.solve(old, bound=None)
    assert result.objective == pytest.approx(2612.945369)  # the `f` in the file
    result.save(tmp_path / f"new{suffix}")
    assert load(tmp_path / f"new{suffix}").dcline.at[1, "pmin"] == pytest.approx(-15, rel=1e-14)


def test_an_editor_does_not_hide_our_first_format():
    text = (CASES / "saved" / "dc_link_reverse_v1.m").read_text(encoding="utf-8")
    case = read("", "% Our grid\n\n" + text.replace("\n", "  \n"))
    assert case.dcline.at[1, "pmin"] == pytest.approx(-15, rel=1e-14)


def test_the_mat_files_of_others_are_not_taken_for_ours(tmp_path):
    savemat(tmp_path / "a.mat", {"mpc": load(REVERSE).to_pypower() | {"success": 1.0}})
    assert load(tmp_path / "a.mat").dcline.at[1, "pmin"] == pytest.approx((-15 + 1) / 0.98)


def test_converters_are_refused_and_idle_columns_are_not():
    with pytest.raises(CaseError, match=r"converters .* row 4, row 5"):
        read("", FUBM)
    plain = "mpc.branch(4:5, 11) = 0;"
    assert read(plain, FUBM).notes == ()
    for control in ("23) = 1.02", "[14 31]) = [20 -9]", "[17 24]) = [5 1.1]"):
        with pytest.raises(CaseError, match=r"controls of voltage or flow .* row 1"):
            read(f"{plain} mpc.branch(1, {control};", FUBM)


@pytest.mark.parametrize(
    ("addition", "note"),
    [
        ("mpc.ne_branch = [mpc.branch(1:2, :) [5; 5]];", "`ne_branch` are left out, 2 of them"),
        ("mpc.wind = [2 30]; mpc.svr.gain = 1;", "`wind`, `svr`"),
        ("%column_names% rate_p\nmpc.branch_limit = [1; 2; 3; 4];", "`branch_limit`"),
        ("mpc.gen(1, 26) = 1;", "`gen` after column 25"),
        (f"{STORE}mpc.time_elapsed = 0.25;", "0.25 hours"),
        ("mpc.author = 'x'; mpc.tags = {'a'}; mpc.none = []; mpc.et = 1; mpc.areas = 1;", None),
        ("mpc.switch = [1 2 0 0 1 100 0]; mpc.time_elapsed = 2;", None),
    ],
)
def test_numbers_that_are_passed_over_get_a_note(addition, note):
    assert [note in line for line in read(addition).notes] == ([True] if note else [])


def test_powermodels_storage_and_named_columns(through):
    case = read(
        f"{STORE}mpc.time_elapsed = 0.5;\n%column_names% ta_max tm_min other tm_max ta_min\n"
        "% degrees\nmpc.branch_anything = repmat([15 0.9 0 1.1 -10], 4, 1);"
    )
    assert "`branch_other`" in case.notes[0]
    for each in (case, through(case)):
        assert each.storage.loc[1].tolist() == [
            3, 1, 2, 20, 100, 50, 70, 0.8, 0.9, 90, -40, 60, 0.1, 0.2, 0.3, 0.4, 1, 0,
        ]  # fmt: skip
        ranges = each.branch.loc[4, ["tap_min", "tap_max", "shift_min", "shift_max"]]
        assert ranges.tolist() == [0.9, 1.1, -10, 15]
        assert each.periods["hours"].tolist() == [0.5]


def test_powermodels_usual_table_needs_no_comment():
    mpc = load(REVERSE).to_pypower() | {"branch_oltc_pst": [[0.9, 1.1, -5, 6]] * 4}
    assert load(mpc).branch["shift_max"].tolist() == [6] * 4


@pytest.mark.parametrize(
    ("addition", "message"),
    [
        ("mpc.storage = [3 20 100];", "storage has 3 columns, but needs 17"),
        ("mpc.storage = ones(1, 19);", "not PowerModels' table"),
        (f"{STORE}mpc.time_elapsed = 0;", "positive number of hours"),
        ("mpc.branch_oltc_pst = [0.9 1.1 0 0];", "1 values, but branch has 4 rows"),
        ("mpc.branch_oltc_pst = ones(4, 2);", "has 2 columns, not tm_min"),
        ("mpc.branch_oltc_pst = ones(4); mpc.branch_tap_min = ones(4, 1);", "a second time"),
        ("mpc.cycleopf_format = 99;", "later cycleopf"),
        ("mpc.cycleopf_flow_limit = 'I';", "apparent, current, active"),
        ("mpc.cycleopf_stand_ins = [1 9 1 1 0 0];", "damaged"),
        ("mpc.cycleopf_constraints = [0 1 0];", "do not match"),
    ],
)
def test_faulty_additions(addition, message):
    with pytest.raises(CaseError, match=message):
        read(addition)


def with_everything(seed):
    case = random_case(seed)
    case.flow_limit = "current"
    case.storage = read(STORE).storage.assign(final_energy=15.0, name="Süd 🔋")
    case.bus.loc[2, ["bs_min", "bs_max", "bs_step"]] = -10, 20, 5
    case.branch.loc[3, ["tap_min", "tap_max", "shift_min", "shift_max"]] = 0.9, 1.1, -3, 4
    case.branch.loc[4, ["r", "x"]] = 0.0
    case.gen.loc[2, ["pmin", "pmax", "participation"]] = -30, 0, 0.25
    case.gen["machine"], case.gen["qmax"] = "G", 300.0 + case.gen.index
    terms = [{("pg", 3): 1.0, ("pt", 5): -0.5}, {("ps", 1): 2.0}]
    limits = {"lower": [-np.inf, 1], "upper": [80, 9.0], "total": [False, True]}
    case.constraint = pd.DataFrame({"terms": terms, **limits}, index=["it's north", "day"])
    return load(case)


@pytest.mark.parametrize("seed", range(3))
def test_all_that_a_case_holds_comes_back(through, seed):
    case = with_everything(seed)
    again = through(case)
    for table in ("bus", "gen", "branch", "storage", "constraint"):
        assert_frame_equal(
            getattr(again, table), getattr(case, table), check_like=True, check_exact=True
        )
    assert (again.flow_limit, again.notes) == ("current", ())


def test_a_file_says_what_matpower_leaves_out(tmp_path):
    case = with_everything(0)
    case.notes, case.periods = ("A guess was made.",), pd.DataFrame({"load_scale": [1, 0.9]})
    text = saved(case, tmp_path / "out.m").read_text(encoding="utf-8")
    cells = loadmat(saved(case, tmp_path / "out.mat"))["mpc"][0, 0]["cycleopf_notes"]
    for said in (
        text.split("mpc.version")[0],
        str(cells),
        str(case.to_pypower()["cycleopf_notes"]),
    ):
        for word in (
            "A guess",
            "storage",
            "constraints",
            "ranges",
            "outage",
            "flow_lim",
            "periods",
        ):
            assert word in said


def test_constraints_follow_their_rows_and_buses(tmp_path):
    case = with_everything(0)
    case.gen = case.gen.drop(1)
    for table, columns in (
        (case.gen, "bus"),
        (case.storage, "bus"),
        (case.branch, ["from_bus", "to_bus"]),
    ):
        table[columns] -= 1
    case.bus.index -= 1
    text = saved(load(case), tmp_path / "out.m").read_text(encoding="utf-8")
    again = read("", text)
    assert again.constraint["terms"].iloc[0] == {("pg", 2): 1.0, ("pt", 5): -0.5}
    assert (again.storage.at[1, "bus"], again.branch.at[4, "x"]) == (3, 0)
    with pytest.raises(CaseError, match=r"saved for gen row 2 at bus 4, which is no longer there"):
        read("mpc.gen([2 3], :) = mpc.gen([3 2], :);", text)


def test_an_edit_of_a_stand_in_counts(tmp_path):
    text = saved(with_everything(0), tmp_path / "out.m").read_text(encoding="utf-8")
    case = read("mpc.branch(4, 4) = 0.05;", text)
    assert (case.branch.at[4, "x"], case.gen.at[2, "pmax"]) == (0.05, 0)
    assert case.notes[0].endswith("branch row 4.")


def test_text_in_a_mat_file_is_counted_as_octave_counts_it(tmp_path):
    """The element is the one that Octave 7 writes for this name."""
    case = load(REVERSE)
    case.bus["name"] = ["Zürich Nord", "東京", "a🔋", ""]
    data = zlib.decompress(saved(case, tmp_path / "out.mat").read_bytes()[136:])
    sizes, no_name, utf16 = "01000000 0b000000", "01000000 00000000", "11000000 16000000"
    assert bytes.fromhex(sizes + no_name + utf16) + "Zürich Nord".encode("utf-16-le") in data
    assert load(tmp_path / "out.mat").bus["name"].tolist() == case.bus["name"].tolist()
