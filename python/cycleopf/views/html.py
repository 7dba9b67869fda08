"""A result as a notebook shows it: plain HTML without scripts, in the notebook's own style."""

from html import escape

import pandas as pd

from cycleopf.result.data import ResultData
from cycleopf.views.headline import title
from cycleopf.views.records import main_tables
from cycleopf.views.text.figures import figure_rows

_ROWS = 10
_FINDINGS = ("diagnosis", "violations", "outage")  # these come first, and unfolded


def result_to_html(result: ResultData) -> str:
    rows = "".join(
        f'<tr><th style="text-align:left">{escape(label)}</th>'
        f'<td style="text-align:left">{escape(text)}</td></tr>'
        for label, text in figure_rows(result)
    )
    parts = [
        f"<p><strong>{escape(title(result))}</strong><br>{escape(result.message)}</p>",
        f"<table>{rows}</table>" if rows else "",
    ]
    if result.notes:
        items = "".join(f"<li>{escape(note)}</li>" for note in result.notes)
        parts.append(f"<p>Notes</p><ul>{items}</ul>")
    tables = main_tables(result)
    for name in sorted(tables, key=lambda name: name not in _FINDINGS):
        parts.append(_section(name, tables[name], is_open=name in _FINDINGS))
    # The classes keep MathJax from reading what lies between two dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _section(name: str, table: pd.DataFrame, is_open: bool = False) -> str:
    """A fold with the table's first and last rows."""
    count = f"{len(table):,} row{'' if len(table) == 1 else 's'}"
    body = table.to_html(
        max_rows=_ROWS, escape=True, border=0, na_rep="", float_format="{:z,.4f}".format
    )
    return (
        f"<details{' open' if is_open else ''}>"
        f"<summary><code>.{name}</code> ({count})</summary>{body}</details>"
    )
