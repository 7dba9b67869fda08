"""A result on one screen, as the command line prints it."""

from cycleopf.errors import counted
from cycleopf.result.data import ResultData, ScheduleData
from cycleopf.views.headline import has_point, title
from cycleopf.views.text.commitment import commitment_chart
from cycleopf.views.text.figures import figure_rows
from cycleopf.views.text.findings import format_findings
from cycleopf.views.text.flags import as_flags
from cycleopf.views.text.layout import (
    filled,
    format_figures,
    format_message,
    format_notes,
    paragraphs,
)
from cycleopf.views.text.periods import format_periods
from cycleopf.views.text.tables import format_tables


def format_result(result: ResultData, all_tables: bool = False) -> str:
    rows = [(label, as_flags(text)) for label, text in figure_rows(result)]
    summary = [
        f"{filled(_heading(result))}\n{format_message(as_flags(result.message))}".rstrip(),
        format_figures([*rows, ("Time", f"{result.times['total']:.2f} s")]),
        commitment_chart(result),
    ]
    notes, periods = format_notes(map(as_flags, result.notes)), ""
    if isinstance(result, ScheduleData) and has_point(result):
        periods = format_periods(result, all_tables)
    if all_tables:
        return paragraphs(*summary, notes, periods, format_tables(result))
    return paragraphs(*summary, periods, format_findings(result), notes)


def _heading(result: ResultData) -> str:
    case = result.case
    facts = [counted(len(case.bus), "bus", "es"), counted(len(case.branch), "branch", "es")]
    if isinstance(result, ScheduleData):
        facts.append(counted(len(result.periods), "period"))
    return f"{title(result)}; {', '.join(facts)}" + "; engine julia" * (result.engine == "julia")
