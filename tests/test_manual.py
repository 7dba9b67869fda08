"""The manual shows what its examples print. `python3 start.py docs` checks its links."""

import re
import runpy
from pathlib import Path

import pytest

import cycleopf

DOCS = Path(__file__).parents[1] / "docs"
EXAMPLES = runpy.run_path(str(DOCS / "run_examples.py"))
with_current_outputs, same_output = EXAMPLES["with_current_outputs"], EXAMPLES["same_output"]


@pytest.mark.parametrize(
    "path", EXAMPLES["PAGES"], ids=lambda path: f"{path.parent.name}/{path.name}"
)
def test_a_page_shows_what_its_examples_print(path):
    page = path.read_text(encoding="utf-8")
    if "import pandapower" in page:
        pytest.importorskip("pandapower")
    assert page == with_current_outputs(page), "run python docs/run_examples.py"


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^::: cycleopf\.(\w+)$", (DOCS / "reference.md").read_text("utf-8"), re.M)
    assert sorted(listed) == sorted(cycleopf.__all__)


@pytest.mark.parametrize(
    ("shown", "printed", "same"),
    [
        ("Cost  17,551.89 $/h", "Cost 17,551.91 $/h", True),
        ("Cost 17,551.89 $/h", "Cost 17,561.89 $/h", False),
        ("gap 0.0057", "gap 0.0067", False),
        ("-0.00", "0.00", True),
        ("Time 0.05 s", "Time 12 s", True),
        ("mismatch 1e-11", "mismatch 3e-09", True),
        ("mismatch 1e-11", "mismatch 3e-02", False),
        ("bus 10000", "bus 10001", False),
        ("solved", "infeasible", False),
        ("1.0", "1.0 2.0", False),
    ],
)
def test_outputs_may_differ_in_times_and_last_digits(shown, printed, same):
    assert same_output(shown, printed) == same


def test_missing_and_outdated_outputs_are_rewritten():
    page = (
        "<!-- file: n.txt -->\n```text\n41\n```\n\n"
        "```python\nn = int(open('n.txt').read())\nprint(n)\n```{}\n\n"
        "```python\nprint(n + 1)\n```\n\n```text\n{}\n```\n\n"
        "```console\n$ cycleopf --version\n{}```\n\n"
        "<!-- not run: needs a cluster -->\n```python\n1 / 0\n```\n"
    )
    current = page.format("\n\n```text\n41\n```", 42, f"cycleopf {cycleopf.__version__}\n")
    assert with_current_outputs(page.format("", 7, "")) == current


@pytest.mark.parametrize(
    "page", ["```sh\ncycleopf solve --no-such-flag\n```", "<!-- error -->\n```python\npass\n```"]
)
def test_an_example_that_ends_otherwise_than_marked_fails(page):
    with pytest.raises(RuntimeError):
        with_current_outputs(page)
