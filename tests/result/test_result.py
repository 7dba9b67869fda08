"""A result shows no internals, and shares nothing with another."""

import lzma
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cycleopf
from networks import CASES, scaled

CALLS = {
    "solve": lambda: cycleopf.solve("case5"),
    "secure": lambda: cycleopf.solve("case5", secure=[{"branch_out": 1}]),
    "infeasible": lambda: cycleopf.solve(scaled("case5", 9)),
    "flow": lambda: cycleopf.power_flow("case5", outages="branches"),
    "schedule": lambda: cycleopf.schedule("case5", [1, 0.9]),
}


@pytest.mark.parametrize("kind", CALLS)
def test_solved_is_a_bool_and_the_rest_is_plain_data(kind):
    result = CALLS[kind]()
    assert result.solved is (kind != "infeasible")
    for name in (name for name in dir(result) if not name.startswith("_")):
        value = getattr(result, name)
        is_plain = isinstance(
            value, str | float | bool | dict | list | pd.DataFrame | cycleopf.Case | None
        )
        assert is_plain or value.__self__ is result, name


@pytest.mark.parametrize("kind", CALLS)
def test_editing_the_headings_of_one_result_leaves_the_next_alone(kind):
    def tables(result):
        return {
            name: t for name in dir(result) if isinstance(t := getattr(result, name), pd.DataFrame)
        }

    def headings(result):
        return {
            name: (list(t), t.columns.name, t.index.names) for name, t in tables(result).items()
        }

    expected = headings(first := CALLS[kind]())
    for table in tables(first).values():
        table.columns.name, table.index.names = (
            "mine",
            ["mine"] + [None] * (table.index.nlevels - 1),
        )
        if table.columns.dtype == object:
            table.columns.array[0] = "changed"
    assert headings(CALLS[kind]()) == expected


def test_a_solve_may_outlive_the_main_thread():
    code = """if True:
        import threading, cycleopf
        def late():
            threading.main_thread().join()
            secure = {"secure": "branches", "workers": 2}
            for options in ({}, {"gap": 1e-4}, {"method": "dc"}, secure):
                print(cycleopf.solve("case5", **options).status)
        threading.Thread(target=late).start()
    """
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["solved"] * 4, done.stderr


@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 2 wrote the file")
def test_the_pickles_of_an_earlier_release_open_whole():
    old = pickle.loads(lzma.decompress((CASES / "saved/results.pickle.xz").read_bytes()))
    expected = old.pop("expected")  # as that release gave it
    for result in (old, pickle.loads(pickle.dumps(old))):
        assert all(own.solved is True and len(own.to_dict()["bus"]) for own in result.values())
        assert len(result["solve"].cycles) == len(cycleopf.find_cycles(old["solve"].case).cycles)
        after = result["secure"].after("line")  # one of many states, which is found again
        assert after.ac_feasible and after.gen["pg"].tolist() == approx(expected["secure"], abs=0.2)
        assert result["flow"].after("line").bus["vm"].tolist() == approx(
            expected["flow"], nan_ok=True
        )
        period = result["schedule"][1]
        assert period.case.storage["energy"].tolist() == approx(expected["energy"])
        for name, value in expected["schedule"].items():
            if isinstance(value, pd.DataFrame):
                pd.testing.assert_frame_equal(getattr(period, name), value, check_index_type=False)
            else:
                assert getattr(period, name) == approx(value)
    again = cycleopf.solve(old["solve"].case, start=old["solve"])
    assert again.objective == approx(old["solve"].objective)
