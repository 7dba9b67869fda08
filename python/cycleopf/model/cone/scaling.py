"""Factors on the rows of a relaxation that save Clarabel iterations.

Its steps do not depend on them, but its start does: it begins with slacks and multipliers of one
size in all rows. So a row whose multiplier will be small beside its slack gets a small factor.
"""

import numpy as np

from cycleopf import tuning
from cycleopf.algebra.conic import Scaling
from cycleopf.model.cone.branch_flow import BranchFlow

_AS_STATED = ("power balance", "parallel tie", "angle limit")


def scaling_of(model: BranchFlow) -> Scaling | None:
    """None if the model has rows of another kind, which are better left to Clarabel's scaling."""
    branch, scale = model.network.branch, model.problem.flow_scale
    has_cone = (branch.leader == np.arange(len(branch))) | (branch.z[branch.leader] == 0)
    loss = (np.abs(branch.z) * scale**2)[has_cone].clip(*tuning.CONE_ROW_LOSSES)
    by_name: dict[str, np.ndarray | float] = {
        **dict.fromkeys(_AS_STATED, 1.0),
        "voltage drop": tuning.DROP_ROW_SIZE,
        "voltage limit": tuning.VOLTAGE_ROW_SIZE,
        "output limit": tuning.OUTPUT_ROW_SIZE,
        "ramp": tuning.OUTPUT_ROW_SIZE,
        "cone": np.repeat(tuning.CONE_ROW_SIZE * np.sqrt(loss), 4),
        "flow limit": np.repeat(tuning.FLOW_ROW_SIZE * scale[branch.rated] ** 0.25, 3),
    }
    sizes = np.empty(model.program.n_rows)
    for block in model.program.blocks:
        size = by_name.get(block.name)
        if size is None or np.shape(size) not in ((), (len(block.expression),)):
            return None
        sizes[block.rows] = size
    return Scaling(sizes / tuning.VARIABLE_UNIT, tuning.VARIABLE_UNIT)
