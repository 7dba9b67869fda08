"""A result as a notebook shows it: plain HTML without scripts, in the notebook's own style."""

from html import escape

import pandas as pd

from cycleopf.result.data import ResultData
from cycleopf.views.headline import amount, key_figures, title, units
from cycleopf.views.records import main_tables
from cycleopf.views.text.commitment import commitment_figures
from cycleopf.views.text.switching import switching_rows

_ROWS = 10


def result_to_html(result: ResultData) -> str:
    figures = key_figures(result) | dict(switching_rows(result) + commitment_figures(result))
    price = result.bus["lmp"]
    if result.status == "solved" and price.notna().any():
        figures["Prices"] = f"{amount(price.min())} to {amount(price.max())} {units(result).price}"
    rows = "".join(
        f'<tr><th style="text-align:left">{escape(label)}</th>'
        f'<td style="text-align:left">{escape(text)}</td></tr>'
        for label, text in figures.items()
    )
    parts = [
        f"<p><strong>{escape(title(result))}</strong><br>{escape(result.message)}</p>",
        f"<table>{rows}</table>" if rows else "",
    ]
    if result.notes:
        items = "".join(f"<li>{escape(note)}</li>" for note in result.notes)
        parts.append(f"<p>Notes</p><ul>{items}</ul>")
    tables = main_tables(result)
    for name in sorted(tables, key=lambda name: name != "diagnosis"):
        parts.append(_section(name, tables[name], is_open=name == "diagnosis"))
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
