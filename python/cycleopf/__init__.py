"""AC optimal power flow with a verified dispatch, prices and a proven lower bound."""

import sys

from cycleopf.api import solve
from cycleopf.batch import solve_many
from cycleopf.case import Case, load
from cycleopf.errors import CaseError, EngineError
from cycleopf.flow import power_flow
from cycleopf.network.cycles import find_cycles
from cycleopf.scheduling import schedule
from cycleopf.views.result import Result
from cycleopf.views.schedule import Schedule

__version__ = "0.1.0"
__all__ = [
    "Case",
    "CaseError",
    "EngineError",
    "Result",
    "Schedule",
    "find_cycles",
    "load",
    "power_flow",
    "schedule",
    "solve",
    "solve_many",
]

# The modules by which pickles and programs of release 0.1 name the public classes.
sys.modules["cycleopf.cycles"] = cycles = sys.modules[find_cycles.__module__]
sys.modules["cycleopf.result.result"] = sys.modules[Result.__module__]
