"""The solvers: Clarabel and Julia for cones, through `solve_cone`, and the AC search."""

from cycleopf.engines import clarabel
from cycleopf.model.cone.branch_flow import BranchFlow
from cycleopf.model.cone.problem import ConeSolution
from cycleopf.run import Run

ENGINES = ("clarabel", "julia")


def start_engine(engine: str) -> None:
    """Raise `EngineError` now if the engine cannot run, whatever the case turns out to need."""
    if engine == "julia":
        from cycleopf.engines import julia

        julia.start()


def solve_cone(model: BranchFlow, engine: str, run: Run, tolerance: float) -> ConeSolution:
    if engine == "julia":
        from cycleopf.engines import julia

        return julia.solve_cone(model, run, tolerance)
    return clarabel.solve_cone(model, run, tolerance)
