"""`sample`."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import cycleopf
from cycleopf import CaseError, sample
from networks import sampled


def test_a_seed_gives_the_same_numbers_everywhere():
    """The first raw numbers of PCG64 for the seed 0xdeadbeaf, from NumPy's own test vectors."""
    raw = [0x60D24054E17A0698, 0xD5E79D89856E4F12, 0xD254972FE64BD782]
    level, *own = ((number >> 11) / 2**53 for number in raw)
    factors = [(0.5 + level) * (1 + 0.25 * (2 * u - 1)) for u in own]
    row = sample("case9", 2, load=(0.5, 1.5), noise=0.25, seed=0xDEADBEAF).iloc[0]
    assert row[["pd_5", "pd_7"]].tolist() == [90 * factors[0], 100 * factors[1]]
    assert sample("case14", 3, outages=2)["branch_out"].tolist() == ["9 20", "9 17", "8 10"]


def test_more_rows_or_outages_leave_the_loads_as_they_are():
    few, many = sample("case14", 3, outages=1), sample("case14", 9, outages=1)
    pd.testing.assert_frame_equal(many[:3], few)
    pd.testing.assert_frame_equal(sample("case14", 3), few.drop(columns="branch_out"))
    assert not sample("case14", 3, outages=1, seed=1).equals(few)


def test_loads_fill_their_range_and_keep_their_power_factor():
    table = sample("case9", 2000, load=(0.8, 1.2), noise=0.1)
    factor = table[["pd_5", "pd_7", "pd_9"]].to_numpy() / [90, 100, 125]
    assert table[["qd_5", "qd_7", "qd_9"]].to_numpy() == pytest.approx(factor * [30, 35, 50])
    assert 0.72 <= factor.min() < 0.74 and 1.3 < factor.max() <= 1.32
    assert 1.2 < np.max(factor.max(axis=1) / factor.min(axis=1)) <= 1.1 / 0.9


@pytest.mark.parametrize("count", [1, 7])  # with 7 only a tree is left
def test_outages_never_split_the_network(count):
    for case in sampled("case14", 15, outages=count):
        left = case.branch[case.branch["status"] > 0]
        graph = nx.from_pandas_edgelist(left, "from_bus", "to_bus")
        assert len(left) == 20 - count and len(graph) == 14 and nx.is_connected(graph)


def test_labels_with_spaces_are_kept_apart():
    case = cycleopf.load("case14")
    case.branch.index = [f"line {k}" for k in range(20)]
    assert (sampled(case, 1, outages=3)[0].branch["status"] == 0).sum() == 3


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"n": 0}, "n must be"),
        ({"n": 2.5}, "n must be"),
        ({"load": 1.1}, "load must be"),
        ({"load": (1.2, 0.8)}, "load must be"),
        ({"noise": 10}, "noise must be"),
        ({"seed": None}, "seed must be"),
        ({"outages": 8}, "at most 7 branches"),
    ],
)
def test_wrong_settings_are_refused(settings, words):
    with pytest.raises(CaseError, match=words):
        sample("case14", **{"n": 1} | settings)
