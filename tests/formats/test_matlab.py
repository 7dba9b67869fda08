"""The MATLAB subset. Expected values follow MATLAB's documented rules, worked out by hand."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cycleopf.errors import CaseError
from cycleopf.formats.matpower.matlab import budget
from cycleopf.formats.matpower.matlab.interpreter import Interpreter

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=300)
inf = np.inf


def evaluate(text, source, fast=True):
    allowance = budget.Budget()
    allowance.add_text(len(text))
    return Interpreter(text, source, allowance).read(fast)


def x_of(text, fast=True):
    return evaluate(text, "test.m", fast).variables["x"]


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("[80 - 9]", [[71]]),
        ("[80 -9]", [[80, -9]]),
        ("[80- 9, 80-9]", [[71, 71]]),
        ("[2.6e1 +8]", [[26, 8]]),
        ("[1 - ...\n 2 ... more\n 3]", [[-1, 3]]),
        ("[1 (2) (3 -1)]", [[1, 2, 2]]),
        ("[1, 2,; 3 4;;\n\n]", [[1, 2], [3, 4]]),
        ("[1 2 % 9 ];\n 3 4 # 9\n]", [[1, 2], [3, 4]]),
        ("[\n1 2\n%{\n7 7\n  %{\n  %}\n8 8\n%}\n3 4\n]", [[1, 2], [3, 4]]),
        ("[Inf -Inf inf 1/0 1d3 1.e2 .5 5.]", [[inf, -inf, inf, inf, 1000, 100, 0.5, 5]]),
        ("[1\u00a02]", [[1, 2]]),
        ("[-2^2, 2^-1, 2^3^2, 2^-1^2, 1-2-3, 8/2/2, 1+2*3]", [[-4, 0.5, 64, 0.25, -4, 2, 7]]),
        ("1./[2 4]", [[0.5, 0.25]]),
        ("[1 2]' * 2 + [10 20]", [[12, 22], [14, 24]]),
        ("[[1 2]' [3 4]']", [[1, 3], [2, 4]]),
        ("1:2+1", [[1, 2, 3]]),
        ("[5:-2:1 9]", [[5, 3, 1, 9]]),
        ("numel(0:0.1:0.3)", [[4]]),
        ("[~0 == 1, 1 | 0 & 0, 1 ~= 1, 0 && nothing, 1 || nothing]", [[1, 1, 0, 0, 1]]),
        ("round([0.5 1.5 2.5 -2.5 0.49999999999999994])", [[1, 2, 3, -3, 0]]),
        ("[sum([1 2; 3 4]) sum([1 2]) max([1 NaN 3]) min(4, [3 5])]", [[4, 6, 3, 3, 3, 4]]),
        ("find([0 1; 1 1])", [[2], [3], [4]]),
        ("[repmat([1 2], 2, 1) zeros(2, 1) ones(2)]", [[1, 2, 0, 1, 1], [1, 2, 0, 1, 1]]),
        ("[size(zeros(2, 3)) length(zeros(0, 3)) isempty([])]", [[2, 3, 0, 1]]),
        ("ismember([1 2 3], [3 1])", [[1, 0, 1]]),
        ("[mod([5 -1], 3) mod(4, 0) mod(0.3, 0.1)]", [[2, 2, 4, 0]]),
        ("[strcmp('a', {'a', 'A', 1}) strcmpi('a', 'A') strcmp(1, 'a')]", [[1, 0, 0, 1, 0]]),
    ],
)
@pytest.mark.parametrize("fast", [True, False])
def test_expressions(expression, expected, fast):
    assert x_of(f"x = {expression};", fast).tolist() == expected


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        ("x(2, 1) = 9", [[1, 2], [9, 4]]),
        ("x(2) = 9", [[1, 2], [9, 4]]),
        ("x(:, end) = [8 9]", [[1, 8], [3, 9]]),
        ("x(end + 1, :) = [5 6]", [[1, 2], [3, 4], [5, 6]]),
        ("x(1, 4) = 7", [[1, 2, 0, 7], [3, 4, 0, 0]]),
        ("x(1, :) = []", [[3, 4]]),
        ("x(:, 1) = []", [[2], [4]]),
        ("x(x(:, 1) > 2, 2) = 0", [[1, 2], [3, 0]]),
        ("x(x > 1) = [7 8 9]", [[1, 8], [7, 9]]),
        ("x = x(:)", [[1], [3], [2], [4]]),
        ("x = x([4 1])", [[4, 1]]),
        ("k = 7; x = [x(end, end -1) k (1)]", [[3, 7, 1]]),
        ("x(:, [2 1]) = x", [[2, 1], [4, 3]]),
        ("y = x; y(1) = 0", [[1, 2], [3, 4]]),
        ("a.t = x; b = a; b.t(1) = 0; x = a.t", [[1, 2], [3, 4]]),
        ("y = []; y(:, 2) = [5; 6]; x = y", [[0, 5], [0, 6]]),
        ("[r, c] = size(x(:)); x = [r c]", [[4, 1]]),
        ("if x > 1, x = 1; elseif x > 0, x = 2; else, x = 3; end", [[2]]),
        ("if []\n x = nothing;\nelse\n x = 5;\n return\nend\nx = 6", [[5]]),
        ("[~, ~, A, ~, ~, ~, B] = idx_bus; x = [A B]", [[3, 3]]),
        ("[a b c d e f g h i j k l] = idx_brch(); x = [k l]", [[11, 14]]),
        ("define_constants; c = idx_dcline; x = [PC1 ANGMAX COST c.LOSS1]", [[11, 13, 5, 17]]),
        ("for k = 1:2, for j = k:2 x(k, j) = 0; end, end", [[0, 0], [3, 0]]),
        ("for (k = 2:-1:1) x(k, :) = x(k, :) * k; endfor", [[1, 2], [6, 8]]),
        ("y = []; for c = x, x(:) = 0; y = [y; c]; end; x = y", [[1], [3], [2], [4]]),
        ("for k = [5; 6], x = k; end", [[5], [6]]),
        ("for k = 1:0, x = 0; end", [[1, 2], [3, 4]]),
        ("x = 0; for k = 1:3, x = x + k; k = 9; end", [[6]]),
        (
            "x = 0; for k = 1:9, if k == 2, continue, elseif k > 4, break, end, x = x + k; end",
            [[8]],
        ),
        ("x = 0; for k = 1:2, for j = 1:5, break; end; x = x + j; end", [[2]]),
        ("for k = 1:9, x = k; return; end; x = 0", [[1]]),
        ("x = 1; while x < 20, x = 3 * x; end", [[27]]),
        ("y = 1; clear y z; clc, close all; format long g\nx\nfprintf('%d', z)", [[1, 2], [3, 4]]),
        ("addpath ../lib; warning off; tic; t = toc; disp(t)", [[1, 2], [3, 4]]),
        ("pi = 3; clear('pi'); x = floor(pi * 10)", [[31]]),
        ("s.a = 1; t = rmfield(s, 'a'); x = [isfield(s, 'a') isfield(t, 'a')]", [[1, 0]]),
    ],
)
def test_statements(statements, expected):
    assert x_of(f"x = [1 2; 3 4];\n{statements}").tolist() == expected


@pytest.mark.parametrize("fast", [True, False])
def test_cell_arrays_keep_their_text(fast):
    text = """x = {\n'50% ]';\n'it''s' % note\n"a ""b" ...\n;\n'gone'\n'old'\n};
    x(4) = []; x{2 + 2} = ['n' 'ew']; x{end + 1} = x{1};"""
    assert x_of(text, fast).ravel().tolist() == ["50% ]", "it's", 'a "b', "new", "50% ]"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("switch 1\nend", "`switch` is not supported"),
        ("for k = 1:3\nx = k;", "`for` has no `end`"),
        ("for k = zeros(0, 3), end", "MATLAB and Octave differ"),
        ("break", "`break` is neither"),
        ("x = 1; x += 1;", "does not start an assignment"),
        ("x = 1; x++", "numbers are needed"),
        ("x = 1; x(1) * 2", "does not start an assignment"),
        ("x = 1; clear; y = x;", "`x` is neither"),
        ("clear x*", "`clear` is supported alone"),
        ("t = tic; if t, end", "depends on the clock"),
        ("error('no such season')", "stops with the error 'no such season'"),
        ("for k = 1:1e5, x = ones(999); end", "too many values.* in a loop"),
        ("x = loadcase('case9');", "`loadcase` is neither"),
        ("system('ls')", "`system` is neither"),
        ("x = @f;", "function handles"),
        ("x = [1 2; 3 4] * [1 2; 3 4];", r"`\*` of matrices"),
        ("x = [1 2] + [1 2 3];", "1×2 and 1×3"),
        ("x = sqrt(-1);", "not a real number"),
        ("x = (-8)^(1/3);", "not a real number"),
        ("x = 1 + 2i;", "unexpected 'i'"),
        ("x = [1.2.3];", "unexpected number"),
        ("x = [1,,2\n];", "unexpected ','"),
        ("x = [\u22121];", "unexpected '\u2212'"),
        ("x = [1 'a'];", "text stands in a row of numbers"),
        ("x = [1 2\n3 4\ny = [5 6];", "never closed"),
        ("x = [1 2\n3 4\n", "never closed"),
        ("x = 'abc\n", "no closing"),
        ("%{\nx = 1;", "never closed"),
        ("if 1\nx = 1;", "no `end`"),
        ("x = [1 2]; y = x(3);", "outside a 1×2"),
        ("x = [1 2]; x(0) = 1;", "from 1 on"),
        ("x = [1 2]; x(1, :) = [1 2 3];", "do not fit"),
        ("Inf = 5;", "cannot be redefined"),
        ("x = zeros(1e5, 1e5);", "too large"),
        ("x = zeros(0, 1e18);", "too large"),
        ("x = 1:1e12;", "too large"),
        ("x = 1:Inf;", "too large"),
        ("x(1e9, 1e9) = 1;", "too large"),
        ("x = (1:1e5)' + (1:1e5);", "too large"),
        ("x = 1; x = x(ones(1, 1e5), ones(1, 1e5));", "too large"),
        ("x = repmat(1:1000, 1000, 1000);", "too large"),
        ("x = 1;" + "x = [x x];" * 40, "too large"),
        ("x = 'a';" + "x = [x x];" * 40, "too large"),
        ("x = ones(999);" * 40, "too many values"),
        ("x.a = 1;" + "x.a = x; x.b = x;" * 40, "too many values"),
        ("x.a = 1;" + "x.a = x;" * 200, "nested"),
        ("x = " + "(" * 5000, "nested"),
        ("x = " + "[" * 5000, "nested"),
        ("x = " + "-" * 5000 + "1", "nested"),
        ("x = " + "abs(" * 5000, "nested"),
        ("if 1, " * 5000, "nested"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals_name_the_line(text, message):
    with pytest.raises(CaseError, match=f"test.m, line 3: .*{message}"):
        evaluate(f"% heading\n\n{text}", "test.m")


@pytest.mark.parametrize("fast", [True, False])
@pytest.mark.parametrize("row", [0, 1, 999, 1000, 1200])
def test_a_short_row_is_found_by_line(fast, row):
    rows = ["1 2 3;"] * 1201
    rows[row] = "1 2;"
    with pytest.raises(CaseError, match=f"line {row + 2}: this row has 2 values.* have 3"):
        x_of("x = [\n" + "\n".join(rows) + "\n];", fast)


@pytest.mark.parametrize("loop", ["while 1, end", "for k = 1:1e3, for j = 1:1e3, end, end"])
def test_an_endless_loop_ends(loop, monkeypatch):
    monkeypatch.setattr(budget, "_STEP_COST", 2000)  # only to be quick
    with pytest.raises(CaseError, match=r"line 2: .* in a loop"):
        x_of(f"x = 1;\n{loop}")


def test_long_and_deep_expressions_within_the_limits():
    assert x_of("x = 0" + " + 1" * 3000).item() == 3000
    assert x_of("x = " + "abs([" * 49 + "1" + "])" * 49).item() == 1


def test_plain_rows_do_not_count_towards_the_token_limit(monkeypatch):
    monkeypatch.setattr(budget, "MAX_TOKENS", 50)
    text = "x = [ % a table\n" + "1, -2e3 Inf; % row\n" * 2500 + "];"
    assert x_of(text).shape == (2500, 3)
    with pytest.raises(CaseError, match="more than 50 items"):
        x_of(text, fast=False)


def outcome(text, fast):
    try:
        x = x_of(text, fast)
    except CaseError:
        return None
    return repr(x.tolist() if isinstance(x, np.ndarray) else x)


numerals = st.floats(allow_nan=False).map(repr) | st.integers(-(10**20), 10**20).map(str)
oddities = st.text("-+.eE01 ,;", max_size=4) | st.sampled_from(
    ["Inf", "-Inf", "+inf", "Ine", "..."]
)


@st.composite
def tables(draw):
    width = draw(st.integers(1, 3))
    cell = st.one_of(numerals, numerals, numerals, oddities)
    rows = draw(st.lists(st.lists(cell, min_size=width, max_size=width), max_size=4))
    gap = st.sampled_from([" ", "\t", ",", " , "])
    end = st.sampled_from([";\n", "\n", ";", ",\n", "; % 1 ];\n", "\n\n", " ...\n;"])
    return "x = [\n" + "".join(draw(gap).join(row) + draw(end) for row in rows) + "];"


@seeded
@given(tables())
def test_the_fast_path_agrees_with_the_parser_on_numbers(text):
    assert outcome(text, fast=True) == outcome(text, fast=False)


@seeded
@given(st.lists(st.sampled_from(["'a'", "'b''%'", "''", "'", " ", ";", "\n", "\n", "% '", "1"])))
def test_the_fast_path_agrees_with_the_parser_on_names(pieces):
    text = "x = {\n" + "".join(pieces) + "\n};"
    assert outcome(text, fast=True) == outcome(text, fast=False)


@seeded
@given(st.lists(st.lists(st.floats(allow_nan=False), min_size=3, max_size=3), min_size=1))
def test_printed_numbers_are_read_back_exactly(rows):
    body = "".join(" ".join(map(repr, row)) + ";\n" for row in rows)
    assert x_of(f"x = [\n{body}];").tolist() == rows


atoms = st.sampled_from(
    ["x", "c", "s", "s.a", "0", "1", "2", "-1", "1e9", "NaN", "Inf", "[]", "{}", "'t'", "end", ":"]
)
shapes = st.sampled_from(
    [
        *(f"(A {op} B)" for op in ("+", "*", "/", ".^", ":", "&", "||", "==")),
        *(f"{f}(A, B)" for f in ("x", "c", "zeros", "repmat", "max", "size", "ismember")),
        *(f"{f}(A)" for f in ("x", "c", "s", "sum", "min", "any", "find", "round", "length")),
        *("[A B]", "[A; B]", "{A, B}", "{A; B}", "A'", "~A", "c{A}", "zeros(0, A)"),
    ]
)


def fill(shape, a, b):
    return shape.replace("A", a).replace("B", b)


expressions = st.recursive(atoms, lambda part: st.builds(fill, shapes, part, part), max_leaves=5)
targets = st.sampled_from(["x", "x(A)", "x(A, B)", "c(A)", "c{A}", "c(A, B)", "s.a(A)", "n(A, B)"])


@seeded
@given(st.builds(fill, targets, expressions, expressions), expressions)
def test_any_statement_gives_a_value_or_a_case_error(target, expression):
    start = "x = [1 2; 3 4]; c = {'a'; 'b'}; s.a = [1 2];\n"
    try:
        variables = evaluate(f"{start}{target} = {expression}", "test.m").variables
    except CaseError as error:
        assert "line 2" in str(error)
    else:
        assert all(v.ndim == 2 for v in variables.values() if isinstance(v, np.ndarray))


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        ("k = x > 10; k(1) = 1", [10, 20, 30]),
        ("k = x > 10; k(2) = 0", [30]),
        ("k(1:3) = true", [10, 20, 30]),
        ("k = false(1, 3); k(2:3) = true", [20, 30]),
        ("k = repmat(true, 1, 2)", [10, 20]),
        ("k = max(x > 10, x < 20)", [10, 20, 30]),
        ("k = ones(1, 2); k(2) = true", [10, 10]),
        ("k = max(x > 10, 1)", [10, 10, 10]),
    ],
)
def test_a_mask_stays_a_mask_and_numbers_stay_numbers(statements, expected):
    assert x_of(f"x = [10 20 30]; {statements}; x = x(k);").tolist() == [expected]


def test_a_number_in_a_mask_is_refused_as_matlab_and_octave_differ():
    with pytest.raises(CaseError, match="line 2: a logical array takes only"):
        x_of("x = true(1, 2);\nx(2) = 5;")
