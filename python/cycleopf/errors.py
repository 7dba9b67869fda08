"""The two exceptions that cycleopf raises on purpose."""

from collections.abc import Iterable

_FAULTS_SHOWN = 20


class CaseError(ValueError):
    """Bad input: a case, a file or an option. `faults` has one sentence per fault."""

    def __init__(self, message: str, faults: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.faults = list(faults) or [message]


class EngineError(RuntimeError):
    """An engine is missing or has failed."""


def raise_faults(source: str, faults: list[str]) -> None:
    """If there are faults, raise one error that prints the first and carries them all."""
    if len(faults) == 1:
        raise CaseError(f"{source}: {faults[0]}.", faults)
    if faults:
        lines = [f"{source} has {len(faults):,} faults:", *faults[:_FAULTS_SHOWN]]
        if len(faults) > _FAULTS_SHOWN:
            lines.append(f"and {len(faults) - _FAULTS_SHOWN:,} more")
        raise CaseError("\n  ".join(lines), faults)
