"""`pv_curve`: the voltages as load and generation grow, up to the nose."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.api.flow import operated_case
from cycleopf.errors import CaseError
from cycleopf.formats.operation import for_power_flow
from cycleopf.network.build import build_network
from cycleopf.powerflow.case_flow import flow_options, flow_problem
from cycleopf.powerflow.continuation import Continuation
from cycleopf.powerflow.storage import with_storage_as_loads
from cycleopf.views.curve import PvCurve

_FIRST_FACTORS = (1.0, 0.8, 0.6, 0.4, 0.2, 0.05)  # the curve starts at the first that has a flow


def pv_curve(case: Any, q_limits: bool | str = False) -> PvCurve:
    """Trace the voltages as load and generation grow together, up to voltage collapse.

    The table has the `vm` of each bus, and is indexed by the factor on `pd`, `qd` and `pg`. Its
    last row is the nose of the curve.

    Args:
        case: Whatever `power_flow` takes.
        q_limits: Whether reactive limits hold, as with "release" in `power_flow`.

    Raises:
        CaseError: The case is wrong, or its curve has no start or no nose.
    """
    case, flows = operated_case(case, q_limits)
    case = for_power_flow(case)
    options = flow_options(case, q_limits)
    options = replace(options, q_limits=options.q_limits and "release")
    for first in _FIRST_FACTORS:
        scaled = case.copy()
        scaled.bus[["pd", "qd"]] *= first
        scaled.gen["pg"] *= first
        whole = with_storage_as_loads(build_network(scaled), scaled)
        network, given = flow_problem(whole, scaled, options, flows)
        if not len(network.bus):
            raise CaseError(f"{case.name} has no generator that can supply it.")
        growing = with_storage_as_loads(network, case, sign=-1.0).bus
        if (continuation := Continuation(network, given, growing)).starts():
            break
    else:
        within = " within the reactive limits" * given.q_limits
        raise CaseError(f"{case.name} has no power flow{within} at a factor of 1 or less.")
    factors, vm, has_nose = continuation.trace()
    if not has_nose:
        raise CaseError(
            f"The PV curve of {case.name} has no nose as far as it could be followed: to a factor "
            f"of {first * factors[-1]:.6g}, where the lowest voltage is {vm[-1].min():.3g} p.u."
        )
    table = np.full((len(vm), len(case.bus)), np.nan)
    table[:, network.bus.row] = vm
    curve = PvCurve(table, pd.Index(first * factors, name="factor"), case.bus.index)
    curve.attrs.update(name=case.name, input_paths=case.input_paths)
    return curve
