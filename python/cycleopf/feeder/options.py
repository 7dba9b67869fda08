"""The options that a feeder takes, checked. Any other is refused by name."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from cycleopf.errors import CaseError, listing
from cycleopf.feeder.feeder import Feeder
from cycleopf.feeder.network import Network
from cycleopf.feeder.program import Objective
from cycleopf.study.options import Options, checked_weights, is_number

OBJECTIVES = ("cost", "loss", "import")


@dataclass
class FeederOptions:
    objective: Any = "cost"
    unbalance: float | None = None
    controls: Any = None
    bound: str | None = "lagrangian"
    gap: float | None = None
    time_limit: float | None = None

    @staticmethod
    def of(given: Mapping[str, Any]) -> "FeederOptions":
        refuse_others(given, [own.name for own in fields(FeederOptions)])
        return FeederOptions(**given)

    def __post_init__(self) -> None:
        if not isinstance(self.bound, str | None) or self.bound not in ("lagrangian", None):
            raise CaseError(
                f"A feeder has one bound: leave out bound={self.bound!r:.40}, or give None."
            )
        shared = Options(
            bound=self.bound and Options.bound,
            gap=self.gap,
            time_limit=self.time_limit,
            engine="clarabel",
            controls=self.controls,
        )
        for kind, own in shared.ranges.items():
            if kind != "tap":
                raise CaseError(f'A feeder has no control "{kind}"; only "tap" may move.')
            if own:
                raise CaseError("A feeder's controls take no range; edit feeder.regulator instead.")
        self.controls = list(shared.ranges) or None
        if self.controls and self.gap is not None:
            raise CaseError("A feeder's bound needs fixed taps, so gap cannot go with controls.")
        if self.unbalance is not None and not (
            is_number(self.unbalance) and 0 < self.unbalance < 1
        ):
            raise CaseError(
                f"unbalance must be above 0 and below 1 (0.02 is 2%), not {self.unbalance!r:.40}."
            )
        weights = (
            self.objective if isinstance(self.objective, Mapping) else {str(self.objective): 1}
        )
        for name in weights:
            if name not in OBJECTIVES:
                choices = ", ".join(map(repr, OBJECTIVES))
                raise CaseError(f"A feeder's objective must be one of {choices}, not {name!r:.40}.")
        self.weights = checked_weights(weights)

    def objective_of(self, network: Network) -> Objective:
        return Objective.weighted(self.weights, network)

    def taps(self, feeder: Feeder) -> tuple[np.ndarray, tuple[int, ...]]:
        """The taps to start from, and the positions of the regulators that may move."""
        table, regulators = feeder.regulator, feeder._circuit.regulators
        if not self.controls:
            return table["tap"].to_numpy(), ()
        names = [own.transformer for own in regulators]
        is_free = (table["tap_min"] < table["tap_max"]).to_numpy()
        moving = np.flatnonzero(is_free & feeder.branch["status"][names].to_numpy(bool)).tolist()
        if odd := [names[k] for k in moving if names[k].startswith("autotrans.")]:
            raise CaseError(
                f"The taps of autotransformers cannot move: {listing(odd, 5)}. Set their tap_min "
                "and tap_max to their tap."
            )
        if odd := [names[k] for k in moving if min(table[["tap", "tap_min"]].iloc[k]) <= 0]:
            raise CaseError(f"A tap that moves must stay above 0: {listing(odd, 5)}.")
        return table["tap"].clip(table["tap_min"], table["tap_max"]).to_numpy(), tuple(moving)


def refuse_others(given: Mapping[str, Any], known: list[str]) -> None:
    if others := [name for name in given if name not in known]:
        raise CaseError(
            f"A feeder cannot go with {listing(others, 10)}. It takes only {', '.join(known)}."
        )
