"""Outages that are solved and checked a block at a time, against each in a network of its own."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.sparse import eye_array, random_array
from scipy.sparse.linalg import splu

import cycleopf
from cycleopf import power_flow
from cycleopf.case.outages import as_records, read_outages
from cycleopf.powerflow.screening import Screening
from cycleopf.powerflow.substitution import Substitution
from flows import dispatched_case


@pytest.mark.parametrize("seed", range(3))
def test_substitution_by_stages_solves_with_pivoted_factors(seed):
    random = np.random.default_rng(seed)
    matrix = random_array((60, 60), density=0.05, rng=random) + 2 * eye_array(60)
    matrix = matrix.tocsr()[random.permutation(60)]
    right = random.normal(size=(60, 5))
    found = Substitution(splu(matrix.tocsc())).solve(right)
    assert found == approx(np.linalg.solve(matrix.toarray(), right), abs=1e-5)


def with_every_kind_of_limit(seed):
    case = dispatched_case(seed)
    before = power_flow(case)
    case.branch["rate_a"] = 1.5 * before.branch["pf"].abs() + 10
    case.branch[["angmin", "angmax"]] = -4.0, 4.0
    case.flow_limit = ("apparent", "current", "active")[seed]
    case.bus["p_impedance"], case.bus["q_current"] = 0.2, 0.3
    curve = ["pc1", "pc2", "qc1min", "qc1max", "qc2min", "qc2max"]
    case.gen.loc[2, curve] = 0.0, 100.0, -5.0, 5.0, -1.0, 1.0
    if seed == 1:  # a rated loop of jumpers, one of which has a tap
        first, second = case.add_bus(pd=4, qd=1), case.add_bus(pd=3)
        for ends, tap in (((6, first), 1.02), ((first, second), 1.0), ((second, first), 1.0)):
            case.add_branch(*ends, x=0, b=0.01, tap=tap, rate_a=3)
        case.add_branch(second, 3, x=0.2)
    return case


@pytest.mark.parametrize("q_limits", [False, True])
@pytest.mark.parametrize("source", [0, 1, 2, "case_RTS_GMLC"])
def test_the_rows_of_a_block_are_those_of_each_states_own_check(source, q_limits, monkeypatch):
    case = cycleopf.load(source) if isinstance(source, str) else with_every_kind_of_limit(source)
    outages = as_records(read_outages("all", case)[0][:150], case)
    outages += [{"name": k, "branch_out": [k, k + 2], "gen_out": [2]} for k in range(1, 8)]
    result = power_flow(case, q_limits, outages)
    quick = list(result._state_after.screening.quick_rows(read_outages(outages, case)[0]))
    assert len(quick) > 0.7 * len(outages)
    monkeypatch.setattr(Screening, "quick_rows", lambda *_: ())
    ours, theirs = (
        own.outage.sort_index().drop(columns="vm_max_bus")  # several buses may have that voltage
        for own in (result, power_flow(case, q_limits, outages))
    )
    pd.testing.assert_frame_equal(ours, theirs, atol=1e-5)
