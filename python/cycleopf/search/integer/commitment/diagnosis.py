"""Why no commitment has a dispatch: the rules that the nearest one breaks, and its other limits."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from cycleopf import tuning
from cycleopf.formats.tables import optional_column
from cycleopf.search.causes import element_name, placed
from cycleopf.search.diagnosis import Diagnosis
from cycleopf.search.integer.commitment.master import NETWORK_CUT, Master
from cycleopf.search.integer.commitment.trials import Trials
from cycleopf.search.outcome import Cause, Dispatch
from cycleopf.search.ramps import LazyRamps


class CommitmentDiagnosis(Diagnosis):
    """`master` is the one that has learnt most about why commitments fail."""

    def __init__(self, trials: Trials) -> None:
        study = trials.candidates.study
        super().__init__(study, LazyRamps(study.network), trials.run, trials.is_dc)
        self.trials = trials
        self.master: Master | None = None

    @property
    def elastic(self) -> Dispatch | None:
        """None, as that of one commitment says nothing of the others."""
        return None

    @cached_property
    def changes(self) -> list[Cause]:
        trials, failure = self.trials, self.trials.last_failure
        if failure and failure.security and failure.causes:
            return failure.causes
        if (on := self._nearest()) is None:
            return []
        study = trials.study(on)
        others = Diagnosis(study, LazyRamps(study.network), trials.run, trials.is_dc)
        found = [*self._broken_rules(trials.grid(on))]
        return found + (others.changes if others.can_be_eased else others.shortfalls)

    def _nearest(self) -> np.ndarray | None:
        """The commitment with which the master's rows are missed least."""
        if (master := self.master) is None:  # as there is too little supply
            return self.trials.most_units()
        weights = {link.name: link.penalty for link in master.free.network.links}
        weights |= dict.fromkeys(
            [NETWORK_CUT, "flow limit", "power balance"], tuning.OUTPUT_PENALTY
        )
        weights["excluded"] = tuning.MINIMUM_TIME_PENALTY / 10
        penalty = np.array([weights.get(name, 0.0) for name in master.solver.row_names])
        x = master.solver.eased(master.run, master.on.column, penalty)
        return None if x is None else master.commitment(x)

    def _broken_rules(self, on: np.ndarray) -> Iterator[Cause]:
        case = self.study.case
        for column, period, row, allowed in self.trials.commitment.rules.broken_by(on):
            name, given = element_name(case, "gen", row), optional_column(case.gen, column)[row]
            verb = "start" if column == "min_down" else "stop"
            if column == "ramp_stop":
                text = f"{name} needs a ramp_stop of {allowed:.6g} MW, its initial_pg, to stop"
                cause = Cause(name, column, abs(allowed - np.nan_to_num(given)), "MW", text)
            else:
                text = f"{name} needs its {column} cut from {given:g} h to {allowed:g} h, to {verb}"
                cause = Cause(name, column, given - allowed, "h", text)
            edit = {"table": "gen", "row": case.gen.index[row], "column": column, "value": allowed}
            yield placed(self.study, period, cause._replace(**edit))
