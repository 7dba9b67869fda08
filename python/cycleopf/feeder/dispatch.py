"""Local optima by the interior-point search: at fixed or free taps, and elastic."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cycleopf import tuning
from cycleopf.algebra.elastic import Elastic
from cycleopf.algebra.nonlinear import NonlinearProgram
from cycleopf.engines.interior_point import Iterate, iterates
from cycleopf.feeder.feeder import Feeder
from cycleopf.feeder.limits import Limits
from cycleopf.feeder.network import Network
from cycleopf.feeder.point import Point, operated
from cycleopf.feeder.program import Objective, Program
from cycleopf.run import Run
from cycleopf.search.formulations.ac import best_iterate


class Dispatch(NamedTuple):
    program: Program
    iterate: Iterate
    point: Point

    @property
    def value(self) -> float:
        return self.point.value(self.program.objective)

    @property
    def is_optimum(self) -> bool:
        return self.iterate.converged and self.point.is_feasible


class Dispatcher:
    """For a checked feeder. Without any weights it looks for the least excess over the limits."""

    def __init__(
        self, feeder: Feeder, weights: Mapping[str, float], unbalance: float | None, run: Run
    ) -> None:
        self.feeder, self._weights, self._unbalance, self.run = feeder, weights, unbalance, run

    def program(self, taps: np.ndarray, moving: tuple[int, ...] = ()) -> tuple[Program, np.ndarray]:
        """With a start: the power flow, or else OpenDSS's voltages."""
        with self.run.stage("assemble"):
            feeder = self.feeder.copy()
            feeder.regulator["tap"] = taps
            network = Network(feeder, moving)
            objective = Objective.weighted(self._weights, network)
            program = Program(Limits(network, self._unbalance), objective, moving)
            x = network.flow(network.as_read)
        return program, program.vector(network.as_read if x is None else x)

    def search(self, program: Program, start: np.ndarray, attempts: int) -> Iterate | None:
        smooth: NonlinearProgram = program.smooth
        multipliers, name, best = np.zeros(len(smooth.row_lower)), "newton", None
        if not self._weights:
            smooth = elastic = Elastic(smooth, np.zeros(len(start)), _penalties(program))
            (start, multipliers), name = elastic.start(start), "diagnosis"

        def record(step: Iterate) -> bool:
            value = step.objective * program.objective.scale if self._weights else np.nan
            self.run.record(name, value, step.violation)
            return False

        for options in tuning.FEEDER_SEARCHES[:attempts]:
            if self.run.expired or (best and best.converged):
                break
            with self.run.stage(name), np.errstate(all="ignore"):
                found = best_iterate(
                    iterates(smooth, start, multipliers, options), self.run, name, record
                )
            if found and (not best or found.converged or found.violation < best.violation):
                best = found
        return best and best._replace(x=best.x[: len(program.smooth.lower)])

    def at_taps(self, taps: np.ndarray, attempts: int = 3) -> Dispatch | None:
        program, start = self.program(taps)
        if (best := self.search(program, start, attempts)) is None:
            return None
        with self.run.stage("check"), np.errstate(all="ignore"):
            point = operated(program, best.x)
        return Dispatch(program, best, point) if point else None

    def with_free_taps(self, taps: np.ndarray, moving: tuple[int, ...]) -> Dispatch | None:
        """Continuous ones."""
        program, start = self.program(taps, moving)
        best = self.search(program, start, 3)
        return best and self.at_taps(replaced(taps, moving, program.taps(best.x)))


def replaced(values: np.ndarray, places: Sequence[int], others: np.ndarray) -> np.ndarray:
    values = values.copy()
    values[list(places)] = others
    return values


def _penalties(program: Program) -> np.ndarray:
    """The rows are squares, so each has half the weight of its limit."""
    groups, rows = program.smooth.groups, np.zeros(len(program.smooth.row_lower))
    rows[groups["voltage"]], rows[groups["loading"]] = tuning.VOLTAGE_PENALTY / 2, 0.5
    if unbalance := program.limits.unbalance:
        rows[groups["unbalance"]] = tuning.VOLTAGE_PENALTY * unbalance / 2
    return rows
