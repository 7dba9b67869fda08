"""The report's lines on unit commitment and reserves."""

from cycleopf.errors import listing
from cycleopf.result.data import ResultData, ScheduleData
from cycleopf.views.commitment import has_commitment, start_costs, units_on
from cycleopf.views.headline import amount, printable, units

_NAMED, _CHART_UNITS, _CHART_PERIODS = 12, 20, 72
_ZONES = 4


def commitment_figures(result: ResultData) -> list[tuple[str, str]]:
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
        rows.append(("", f"and {zones.ngroups - _ZONES:,} more zones; --tables prints them all"))
    return rows


def _span(low: float, high: float) -> str:
    return " to ".join(dict.fromkeys(amount(round(own, 4)) for own in (low, high)))


def commitment_chart(result: ResultData) -> list[str]:
    """A line for each generator that switches, and one each for those that never do."""
    if not (has_commitment(result) and isinstance(result, ScheduleData)):
        return []
    on, starts = units_on(result)
    switches = on.any() & (~on.all() | starts.any())
    shown = on.columns[switches][:_CHART_UNITS]
    marks = on.map({True: "#", False: "."}.get).mask(starts, "S")[:_CHART_PERIODS]
    lines = ["Commitment by period, from 0 (S starts, # on, . off)"]
    lines += [f"  {f'generator {label}':16}{''.join(marks[label])}" for label in shown]
    for title, mask in (("always on", on.all() & ~switches), ("always off", ~on.any())):
        lines += [f"  {title:16}{listing(on.columns[mask], _NAMED)}"] * bool(mask.any())
    if switches.sum() > len(shown) or (len(on) > _CHART_PERIODS and len(shown)):
        lines.append('  This is only a part. --plot draws it all, and gen["on"] has it as a table.')
    return ["", *lines]
