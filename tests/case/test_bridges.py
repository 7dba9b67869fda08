import networkx as nx
import numpy as np
import pytest

from cycleopf.case.bridges import is_bridge


@pytest.mark.parametrize("seed", range(30))
def test_the_bridges_are_those_of_networkx_with_islands_and_parallel_branches(seed):
    random = np.random.default_rng(seed)
    n_bus = random.integers(2, 40)
    ends = random.integers(n_bus, size=(random.integers(3 * n_bus // 2), 2))
    theirs = set(map(frozenset, nx.bridges(nx.MultiGraph(list(map(tuple, ends.tolist()))))))
    expected = [frozenset(pair) in theirs for pair in ends.tolist()]
    assert is_bridge(n_bus, *ends.T).tolist() == expected
