"""The report's lines on unit commitment and reserves."""

from cycleopf.errors import counted, listing
from cycleopf.result.data import ResultData, ScheduleData
from cycleopf.views.commitment import has_commitment, start_costs, units_on
from cycleopf.views.headline import amount, printable, units
from cycleopf.views.text.layout import ALL_ROWS, Rows

_NAMED, _CHART_UNITS, _CHART_PERIODS = 12, 12, 72
_ZONES = 4


def commitment_figures(result: ResultData) -> Rows:
    rows = []
    if has_commitment(result) and isinstance(result, ScheduleData):
        on, starts = units_on(result)
        running, count = on.sum(axis=1), int(starts.sum().sum())
        span = " to ".join(dict.fromkeys(f"{own:,}" for own in (running.min(), running.max())))
        paid = start_costs(result, starts) * (result.options["objective"] == "cost")
        rows.append(("Generators on", f"{span} of {on.shape[1]:,}"))
        rows.append(("Starts", f"{count:,}" + f", which cost {amount(paid)} $" * bool(paid)))
    elif has_commitment(result):
        on = result.gen["on"][result.gen["on"] | (result.case.gen["status"] > 0)]
        rows.append(
            (
                "Generators on",
                f"{on.sum():,} of {len(on):,}: {listing(on.index[on], _NAMED)}".removesuffix(": "),
            )
        )
        rows.append(("Generators off", listing(on.index[~on], _NAMED) or "none"))
    zones = result.reserve.dropna().groupby(level=-1, sort=False)
    for name, zone in list(zones)[:_ZONES]:
        held, price = (
            _span(zone[column].min(), zone[column].max()) for column in ("requirement", "price")
        )
        rows.append(
            (f"Reserve {printable(str(name)):.16}", f"{held} MW at {price} {units(result).price}")
        )
    if zones.ngroups > _ZONES:
        rows.append(("", f"and {zones.ngroups - _ZONES:,} more zones"))
    return rows


def _span(low: float, high: float) -> str:
    return " to ".join(dict.fromkeys(amount(round(own, 4)) for own in (low, high)))


def commitment_chart(result: ResultData) -> str:
    """A line for each generator that switches, and one each for those that never do."""
    if not (has_commitment(result) and isinstance(result, ScheduleData)):
        return ""
    on, starts = units_on(result)
    switches = on.any() & (~on.all() | starts.any())
    shown = starts.sum()[switches].nlargest(_CHART_UNITS).index
    shown = on.columns[on.columns.isin(shown)]  # in the order of the case
    if len(on) <= _CHART_PERIODS:
        title = "Commitment by period, from 0 (S starts, # on, . off)"
        marks = on[shown].map({True: "#", False: "."}.get).mask(starts[shown], "S")
        texts = ["".join(marks[label]) for label in shown]
    else:
        title = "Commitment (--plot draws every period)"
        texts = [
            f"on in {on[label].sum():,} of {len(on):,} periods, "
            f"with {counted(int(starts[label].sum()), 'start')}"
            for label in shown
        ]
    rows = [(f"generator {label}", text) for label, text in zip(shown, texts, strict=True)]
    if more := switches.sum() - len(shown):
        rows.append(("", f"and {more:,} more, which start no more often; {ALL_ROWS}"))
    for label, mask in (("always on", on.all() & ~switches), ("always off", ~on.any())):
        rows += [(label, listing(on.columns[mask], _NAMED))] * bool(mask.any())
    return "\n".join([title, *(f"  {label:15} {text}" for label, text in rows)])
