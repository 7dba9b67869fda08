"""AC optimal power flow with a verified dispatch, prices and a proven lower bound."""

from cycleopf import legacy
from cycleopf.api import solve
from cycleopf.api.capacities import capacity
from cycleopf.api.checking import check
from cycleopf.api.curve import pv_curve
from cycleopf.api.feeders import load
from cycleopf.api.flow import power_flow
from cycleopf.api.jump import jump_model
from cycleopf.api.scheduling import schedule
from cycleopf.api.sensitivities import lodf, ptdf
from cycleopf.batch import sample, solve_many
from cycleopf.case import Case
from cycleopf.errors import CaseError, EngineError
from cycleopf.feeder.feeder import Feeder
from cycleopf.network.cycles import find_cycles
from cycleopf.views.result import Result
from cycleopf.views.schedule import Schedule

__version__ = "0.2.0"
__all__ = [
    "Case",
    "CaseError",
    "EngineError",
    "Feeder",
    "Result",
    "Schedule",
    "capacity",
    "check",
    "find_cycles",
    "jump_model",
    "load",
    "lodf",
    "power_flow",
    "ptdf",
    "pv_curve",
    "sample",
    "schedule",
    "solve",
    "solve_many",
]

legacy.install()
