"""The sentences that say how a secure solve ended."""

from collections import Counter

from cycleopf.errors import counted, listing
from cycleopf.search.contingencies.failures import Failures
from cycleopf.search.contingencies.results import Security
from cycleopf.search.messages import DISCRETE, IN_THE_WAY, MOST_NAMED, listed, offers, proof_named
from cycleopf.search.outcome import Dispatch


def secure(security: Security) -> str:
    if not security.results:
        return "The list has no outage to secure it against."
    charged = sum(security.row(k).charges > 0 for k in security.results)
    but = f", with shed load or overloads after {charged:,} of them" * bool(charged)
    subject = "It" if security.is_ac_secure else "In the DC model it"
    text = f"{subject} is secure against {_every_outage(security)}{but}."
    options = security.contingencies.study.options
    if options.method == "ac" and not options.hold_voltage:
        text += " Voltage set points may be reset after an outage; hold_voltage=True keeps them."
    return text


def unfinished(security: Security, dispatch: Dispatch | None, expired: bool) -> str:
    every, broken = _every_outage(security), dispatch and dispatch.check.worst_kind
    if dispatch and broken in DISCRETE and not (dispatch.check.feasible or expired):
        return f"{DISCRETE[broken]} that survives every outage. The point returned is not feasible."
    if security.is_secure and dispatch and broken in DISCRETE and not dispatch.check.feasible:
        limit = security.contingencies.study.options.time_limit
        return (
            f"Stopped at the time limit of {limit:g} s. {DISCRETE[broken]} in that time, so the "
            "point returned is not feasible."
        )
    if security.is_secure:
        return f"The search stopped short of an optimum, at a point that survives {every}."
    reason = "The search stopped short of a dispatch that survives every outage."
    if expired:
        reason = (
            f"Stopped at the time limit of {security.contingencies.study.options.time_limit:g} s."
        )
    checked = sum(own.is_secure for own in security.results.values())
    if len(security.contingencies.study.cases) > 1:
        every = f"the {len(security.contingencies.listed):,} outages of all periods"
    return (
        f"{reason} The point returned is the last intact dispatch, and is not known to be secure: "
        f"{checked:,} of {every} had been given a checked state."
    )


def insecure(failures: Failures, proof: str | None, expired: bool) -> str:
    contingencies, causes = failures.contingencies, failures.causes
    study = failures.contingencies.study
    if proof:
        why = "load cannot be supplied" if proof == "supply" else f"{proof_named(proof)} proves it"
        text = f"Infeasible: no dispatch survives every outage ({why})."
    elif study.options.method == "dc":
        text = "The solver finds no secure dispatch in the DC model, which proves nothing in AC."
    else:
        hint = " (gap=0.01 searches further for a point or a proof)" * (study.options.gap is None)
        text = f"No secure dispatch was found, and the case is not proved infeasible{hint}."
    names = (contingencies.place(k).removeprefix("after outage ") for k in sorted(causes))
    names = (f"number {name}" if name.partition(" ")[0].isdigit() else name for name in names)
    text += f" The search failed on {counted(len(causes), 'outage')}: {listing(names, MOST_NAMED)}."
    if not failures.are_all_known:
        text += f" {'Time ran out, so there' if expired else 'There'} may be more."
    elif others := len(contingencies.listed) - len(causes):
        text += f" One dispatch survives the other {counted(others, 'outage')}."
    # The first of each outage's causes come first, so that more outages get a word.
    if ranked := sorted((place, k) for k in causes for place in range(len(causes[k]))):
        text += f" {IN_THE_WAY}: {listed([causes[k][place] for place, k in ranked])}."
    # No redispatch reaches load that is cut off, or makes up for capacity that is lacking.
    can_move = any(cause.limit != "supply" for cause in failures.all_causes)
    return f"{text} You can ease these limits, or leave these outages out.{offers(study, can_move)}"


def _every_outage(security: Security) -> str:
    every, periods = security.contingencies.listed, len(security.contingencies.study.cases)
    if periods == 1:
        return counted(len(every), "outage")
    by_period = Counter(own.period for own in every)
    counts = [by_period[k] for k in range(periods)]
    outages = f"{min(counts):,} to " * (min(counts) < max(counts)) + counted(max(counts), "outage")
    return f"{outages} in each of {periods:,} periods ({len(every):,} in all)"
