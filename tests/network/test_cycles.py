import networkx as nx
import numpy as np
import pytest

import cycleopf
from networks import make_case


def test_case14_has_the_papers_seven_loops_and_one_dangling_branch():
    found = cycleopf.find_cycles("case14")
    assert sorted(map(len, found.cycles)) == [3, 3, 3, 3, 3, 6, 6]
    assert set(found.cycles[0]) == {1, 2, 5}  # the paper's MC1, for branch 1-2
    assert found.radial == [14]  # 7-8


def test_algorithm_1_misses_a_face_whose_edges_are_all_covered():
    ring = [(1, 2), (2, 3), (3, 4), (4, 1)]
    ears = [edge for tip, ends in enumerate(ring, 5) for edge in ((ends[0], tip), (tip, ends[1]))]
    case = make_case([(1, 0)] * 8, [(1, 10, 1)], [(*edge, 0, 0.1) for edge in ring + ears])
    assert list(map(len, cycleopf.find_cycles(case, complete=False).cycles)) == [3, 3, 3, 3]
    assert list(map(len, cycleopf.find_cycles(case).cycles)) == [3, 3, 3, 3, 4]


@pytest.mark.parametrize("seed", range(40))
def test_cycles_of_generated_multigraphs(seed):
    random = np.random.default_rng(seed)
    n = random.integers(2, 60)
    ends = [random.choice(n, 2, replace=False) + 1 for _ in range(random.integers(1, 3 * n))]
    case = make_case([(1, 0)] * n, [(1, 10, 1)], [(f, t, 0, 0.1) for f, t in ends])
    case.branch["status"] = (random.random(len(ends)) < 0.9).astype(int)
    live = case.branch[case.branch["status"] == 1]
    graph = nx.MultiGraph(list(zip(live["from_bus"], live["to_bus"], strict=True)))
    rank = len(live) - len(graph) + nx.number_connected_components(graph)

    for complete in (False, True):
        found = cycleopf.find_cycles(case, complete)
        incidence = np.zeros((len(found.cycles) + 1, len(ends) + 1))
        for row, cycle in zip(incidence, found.cycles, strict=False):
            row[list(cycle.branches)] = cycle.directions
            walked = [
                tuple(ends[k - 1][::way])
                for k, way in zip(cycle.branches, cycle.directions, strict=True)
            ]
            assert walked == list(nx.utils.pairwise(cycle.buses, cyclic=True))
            assert len(set(cycle.buses)) == len(cycle)
        assert np.linalg.matrix_rank(incidence) == len(found.cycles)
        assert (
            sorted([*np.flatnonzero(incidence.any(axis=0)), *found.radial]) == live.index.tolist()
        )
        assert {frozenset(ends[k - 1]) for k in found.radial} == set(
            map(frozenset, nx.bridges(graph))
        )
    assert len(found.cycles) == rank
