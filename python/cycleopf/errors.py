"""The two exceptions that cycleopf raises on purpose, and how messages list many things."""

from collections.abc import Collection, Iterable

_FAULTS_SHOWN = 20


class CaseError(ValueError):
    """A case, a file or an option is wrong. `faults` lists the errors, one sentence for each."""

    def __init__(self, message: str, faults: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.faults = list(faults) or [message]


class EngineError(RuntimeError):
    """A solver engine, or the executor of a parallel run, is missing or has failed."""


def raise_faults(source: str, faults: list[str]) -> None:
    """If there are faults, raise one error that prints the first and carries them all."""
    if len(faults) == 1:
        raise CaseError(f"{source}: {faults[0]}.", faults)
    if faults:
        lines = [f"{source} has {len(faults):,} errors:", *faults[:_FAULTS_SHOWN]]
        if len(faults) > _FAULTS_SHOWN:
            lines.append(f"and {len(faults) - _FAULTS_SHOWN:,} more")
        raise CaseError("\n  ".join(lines), faults)


def listing(names: Iterable[object], most: int) -> str:
    """The first `most` names and a count of the rest, as in "1, 2, 3 and 40 more"."""
    texts = list(map(str, names))
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def counted(count: int, noun: str, plural: str = "s") -> str:
    return f"{count:,} {noun}{plural * (count != 1)}"


def buses_named(numbers: Collection[object], most: int) -> str:
    return f"bus{'es' * (len(numbers) > 1)} {listing(numbers, most)}"
