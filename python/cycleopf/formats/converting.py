"""What the converters from other tools' data have in common."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from cycleopf.errors import listing
from cycleopf.formats.tables import numbered
from cycleopf.schema import COST

# Only MATPOWER ties a consumer's reactive power to its active power. A Pmax this far above
# zero keeps another tool's consumer from being taken for such a dispatchable load.
JUST_ABOVE_ZERO_MW = 1e-9
NO_VMIN, NO_VMAX = 0.0, 2.0  # p.u., where a source has no voltage limits; pandapower's values
_NAMES_SHOWN = 3


def note(sentence: str, names: Iterable[object]) -> list[str]:
    """The sentence followed by the first few names that it is about; nothing if there are none."""
    distinct = list(dict.fromkeys(map(str, names)))
    return [f"{sentence}: {listing(distinct, _NAMES_SHOWN)}."] if distinct else []


def cost_table(rows: Sequence[dict[str, Any]], kind: str) -> pd.DataFrame:
    """A cost table from rows that give only their `points` or their non-zero terms."""
    terms = dict.fromkeys(key for row in [COST, *rows] for key in row if key != "points")
    table = pd.DataFrame({key: [row.get(key, 0.0) for row in rows] for key in terms}, dtype=float)
    table["points"] = pd.Series([row.get("points") for row in rows], dtype=object)
    return numbered(table, kind)
