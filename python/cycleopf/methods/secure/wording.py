"""The sentences that say how a secure solve ended."""

from collections.abc import Mapping, Sequence

from cycleopf.methods.outcome import Cause
from cycleopf.methods.secure.finding import Finding
from cycleopf.methods.secure.problem import SecureProblem

_NAMED = 5


def _outages(count: int) -> str:
    return f"{count:,} outage{'s' * (count != 1)}"


def _some(texts: Sequence[str], separator: str) -> str:
    more = [f"and {len(texts) - _NAMED:,} more"] * (len(texts) > _NAMED)
    return separator.join([*texts[:_NAMED], *more])


def not_begun(message: str) -> str:
    return f"{message} That is without any outage, so none was checked."


def secure(findings: Mapping[int, Finding], solved: str) -> str:
    if not findings:
        return f"{solved} The list has no outage to secure it against."
    charged = sum(own.row.charges > 0 for own in findings.values())
    but = f", with shed load or overloads after {charged:,} of them" * bool(charged)
    return f"{solved} It is secure against {_outages(len(findings))}{but}."


def unfinished(
    problem: SecureProblem, findings: Mapping[int, Finding], is_secure: bool, expired: bool
) -> str:
    total, checked = len(problem.outages), sum(own.is_secure for own in findings.values())
    if is_secure:
        return (
            "The Newton iterations stopped short of an optimum. The point returned is secure "
            f"against {_outages(total)}, but may not be optimal."
        )
    reason = "The Newton iterations stopped short of a dispatch that survives every outage."
    if expired:
        reason = f"Stopped at the time limit of {problem.options.time_limit:g} s."
    return (
        f"{reason} The point returned is the last intact dispatch, and is not known to be secure: "
        f"{checked:,} of {_outages(total)} had been given a checked state."
    )


def insecure(
    problem: SecureProblem,
    faults: Mapping[int, Sequence[Cause]],
    proof: str | None,
    is_whole: bool,
    expired: bool,
) -> str:
    """`is_whole` says that a dispatch was found that survives all the other outages."""
    options, others = problem.options, len(problem.outages) - len(faults)
    if proof:
        why = (
            "load cannot be supplied" if proof == "supply" else f"the {proof} relaxation proves it"
        )
        sentences = [f"Infeasible: no dispatch survives every outage ({why})."]
    else:
        hint = "" if options.bound == "sdp" else ' (bound="sdp" may prove it)'
        sentences = [f"No secure dispatch was found, and the case is not proved infeasible{hint}."]
    names = _some([problem.outages[k].name for k in faults], ", ")
    sentences.append(
        f"{_outages(len(faults))} {'is' if len(faults) == 1 else 'are'} at fault: {names}."
    )
    if not is_whole:
        sentences.append(f"{'Time ran out, so there' if expired else 'There'} may be more.")
    elif others:
        sentences.append(f"One dispatch survives the other {_outages(others)}.")
    # The first of each outage's causes come first, so that more outages get a word.
    ranked = sorted((place, k) for k, own in faults.items() for place in range(len(own)))
    if texts := [faults[k][place].text for place, k in ranked]:
        sentences.append(f"The limits in the way: {_some(texts, '; ')}.")
    offers = {
        "shed": "let load be shed at a price (shed)",
        "overload": "let ratings be exceeded at a price (overload)",
    }
    remedies = [text for name, text in offers.items() if getattr(options, name) is None]
    remedies = remedies or ["ease these limits"]
    return " ".join([*sentences, f"You can {', '.join(remedies)}, or leave these outages out."])
