"""The search for an AC optimum: one start after another."""

from dataclasses import replace

import numpy as np

from cycleopf.engines.interior_point import BRISK, CAUTIOUS, Pace
from cycleopf.methods.diagnosis import Easing, ease_limits
from cycleopf.methods.newton import Start, flat_start, local_optimum
from cycleopf.methods.outcome import Dispatch
from cycleopf.network.check import AcPoint
from cycleopf.network.network import Network
from cycleopf.network.objective import Objective
from cycleopf.run import Run

# Hardly moves the start, so that the two ends of a bus coupler stay together.
_GENTLE = replace(CAUTIOUS, push=1e-6, barrier=1e-4)


def ac_optimum(
    network: Network, objective: Objective, cone: Dispatch | None, run: Run
) -> tuple[Dispatch | None, Easing | None]:
    """An optimum, or else the best point found; if that is infeasible, also the limits at fault."""
    # The cone's point is a candidate, but no optimum of the AC problem.
    found = [replace(cone, converged=False)] if cone else []

    def converges(start: AcPoint, price: np.ndarray, pace: Pace) -> bool:
        attempt = (
            None
            if run.expired
            else local_optimum(network, objective, Start(start, price), pace, run)
        )
        found.extend([attempt] if attempt else [])
        return bool(attempt and attempt.converged)

    if (
        cone
        and cone.converged
        and any(converges(cone.point, cone.price, pace) for pace in (BRISK, CAUTIOUS, _GENTLE))
    ):
        return found[-1], None
    typical = np.full(len(network.bus), objective.scale, dtype=complex)
    if converges(flat_start(network), typical, BRISK):
        return found[-1], None
    easing = ease_limits(network, run)
    if easing and easing.check.feasible and converges(easing.point, typical, _GENTLE):
        return found[-1], None
    if feasible := [attempt for attempt in found if attempt.check.feasible]:
        return min(feasible, key=lambda attempt: attempt.objective), None
    return min(found, key=lambda attempt: attempt.check.worst, default=None), easing


def resolved(network: Network, objective: Objective, start: Start, run: Run) -> Dispatch | None:
    """The optimum of a network that differs little from the one that `start` comes from."""
    found = local_optimum(network, objective, start, BRISK, run)
    return found
