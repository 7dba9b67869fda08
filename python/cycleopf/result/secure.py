"""A secure dispatch as a result, and the states after its outages."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cycleopf.case.changes import Scenario, apply_scenario
from cycleopf.errors import CaseError
from cycleopf.methods.outcome import Dispatch, Outcome, Solved
from cycleopf.methods.secure.finding import UNCHECKED, Finding
from cycleopf.methods.secure.flows import Flows, Operation
from cycleopf.methods.secure.problem import SecureProblem
from cycleopf.methods.secure.verdict import Security
from cycleopf.methods.study import Study
from cycleopf.network.check import AcPoint, check_point
from cycleopf.network.network import Network
from cycleopf.result.data import ResultData
from cycleopf.result.outages import outage_table
from cycleopf.result.tables import build_result
from cycleopf.run import Run


def secure_result(study: Study, problem: SecureProblem, found: Security, run: Run) -> ResultData:
    """The tables are those of the intact state; the figures are about all states."""
    result, plain = build_result(study, found.outcome, run), found.plain
    findings = [found.findings.get(k, Finding(UNCHECKED)) for k in range(len(problem.outages))]
    names = [outage.name for outage in problem.outages]
    result.outage = table = outage_table(study.case, names, [own.row for own in findings])
    result.solved = Solved(study.network, plain.dispatch, plain.bound)
    if isinstance(listed := result.options["secure"], pd.DataFrame):
        result.options["secure"] = listed.to_dict("records")
    if not found.is_secure:
        result.ac_feasible, result.gap = False, None
    elif plain.dispatch and result.objective is not None and result.charges is not None:
        result.charges += float(table["charges"].sum())
        result.security_cost = result.objective - plain.dispatch.objective
        result.max_violation = float(np.nanmax([result.max_violation, *table["max_violation"]]))
    own = replace(problem, case=problem.case.copy())  # as the result's case may be edited
    result.state_after = SecureStates(own, found.operation, findings, result.storage.copy())
    return result


@dataclass(frozen=True)
class SecureStates:
    """What `ResultData.state_after` holds. A power flow's state is computed again."""

    problem: SecureProblem
    operation: Operation | None
    findings: list[Finding]
    storage: pd.DataFrame  # of the intact state

    def __call__(self, name: str) -> ResultData:
        run, problem, intact = Run(), self.problem, self.problem.case
        k = [outage.name for outage in problem.outages].index(name)
        outage, finding = problem.outages[k], self.findings[k]
        if not finding.is_secure:
            raise CaseError(f"No state after {name} is known: its status is {finding.row.status}.")
        changes = Scenario(name, branch_out=outage.branch_out, gen_out=outage.gen_out)
        case = apply_scenario(intact, [], changes)
        case.name, case.constraint = f"{intact.name} without {name}", case.constraint[:0]
        ratings = problem.emergency.branch
        case.branch.loc[case.branch.index[ratings.row], "rate_a"] = ratings.rating * case.base_mva

        network, point = self._state(k)
        network = replace(network, is_costed=np.ones(1, dtype=bool))
        study = Study(
            case,
            [case],
            [""],
            network,
            replace(problem.options, secure=None, redispatch=0, hold_voltage=False),
        )
        dispatch = None
        if point is not None:
            check = check_point(network, point)
            cost = study.objective.value(point, (check.s_from + check.s_to).real)
            dispatch = Dispatch(point, check, cost, np.zeros(len(network.bus), complex), 0.0, False)
        message = "This is one state in which the secure dispatch survives the outage."
        result = build_result(study, Outcome("solved", message, dispatch), run)
        result.bus.loc[case.bus.index[finding.dark], "shed"] = (
            case.bus["pd"].iloc[finding.dark].clip(lower=0.0)
        )
        if result.objective is not None and result.charges is not None:
            result.objective += finding.row.charges - result.charges
        result.charges, result.solved = finding.row.charges, None
        result.ac_feasible |= point is None  # all is dark
        result.storage["energy"] = self.storage["energy"]
        result.times = {"total": run.elapsed}
        return result

    def _state(self, k: int) -> tuple[Network, AcPoint | None]:
        problem, operation, finding = self.problem, self.operation, self.findings[k]
        assert operation is not None
        if finding.state:
            return problem.alone(problem.after(k).network, operation.settings), finding.state.point
        if finding.voltage is None:  # nothing is left
            return problem.after(k).network, None
        flows = Flows(problem, operation)
        return flows.state(next(flows.flows([k], finding.voltage[None])))
