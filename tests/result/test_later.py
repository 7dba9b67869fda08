"""A result builds its tables when they are read, and nothing shows that but the time."""

import copy
import dataclasses
import pickle

import pandas as pd
import pytest

import cycleopf
from cycleopf.result.later import stored
from networks import add_dc_line, add_store

TABLES = ("bus", "gen", "branch", "dcline", "storage", "constraint", "cycles", "diagnosis")


def equipped():
    case = cycleopf.load("case9")
    add_store(case, 5, 10, 20, energy=20)
    add_dc_line(case, 4, 8)
    case.add_constraint("cap", {("pg", 2): 2.0}, upper=200)
    case.bus["p_impedance"], case.gen["name"] = 0.3, ["a", "b", "c"]
    case.branch.loc[5, "status"] = 0
    return case


def spoil(case):
    case.constraint.loc["cap", "terms"][("pg", 2)] = 500.0
    for table in (case.bus, case.gen, case.branch, case.dcline, case.storage):
        table.iloc[:, :] = 7
        table.index.name = "spoilt"
    case.base_mva = 1.0


@pytest.mark.parametrize(
    "call", [cycleopf.solve, cycleopf.power_flow, lambda case: cycleopf.schedule(case, [1, 0.9])]
)
def test_later_edits_of_a_case_do_not_reach_its_result(call):
    expected, case = copy.deepcopy(call(equipped())), equipped()
    result = call(case)
    spoil(case)
    pd.testing.assert_frame_equal(result.case.bus, expected.case.bus)
    spoil(result.case)
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(result, name), getattr(expected, name))


def test_a_table_is_built_once_and_only_when_it_is_read():
    result = cycleopf.solve("case9")
    assert not any(isinstance(own, pd.DataFrame) for own in stored(result).values())
    result.bus["mine"] = 1.0
    assert "mine" in result.bus and callable(stored(result)["gen"])


@pytest.mark.parametrize(
    "attributes",
    [
        vars,
        dataclasses.asdict,
        lambda result: stored(dataclasses.replace(result, message="")),
        lambda result: stored(copy.copy(result)),
        lambda result: stored(pickle.loads(pickle.dumps(result))),
    ],
)
def test_every_way_to_all_the_fields_gives_tables(attributes):
    found = attributes(cycleopf.solve("case9"))
    assert not callable(found["case"]) and len(found["history"]) > 3
    assert all(isinstance(found[name], pd.DataFrame) for name in TABLES)
