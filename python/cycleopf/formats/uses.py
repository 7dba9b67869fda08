"""Errors in data that only some studies use. The others go on without that data."""

from cycleopf.errors import raise_faults
from cycleopf.schema import CONTROLS, PRICED

# A use -> the tables and columns that serve only it. A control's use has the control's name.
USES = {
    "costs": tuple(PRICED),
    "limits": (
        *("pmin", "pmax", "vmin", "vmax"),
        *("pc1", "pc2", "qc1min", "qc1max", "qc2min", "qc2max"),
    ),
    "reactive limits": ("qmin", "qmax", "qminf", "qmaxf", "qmint", "qmaxt"),
    "ramps": ("ramp_agc", "ramp_10", "ramp_30", "ramp_q", "ramp_up", "ramp_down", "initial_pg"),
    "commit": ("must_run", "min_up", "min_down", "initial_hours", "ramp_start", "ramp_stop"),
    "reserves": ("reserve", "reserve_max", "reserve_cost"),
    "periods": ("periods",),
    **{
        kind: (f"{column}_min", f"{column}_max", f"{column}_step")
        for kind, (_, column) in CONTROLS.items()
    },
}
_USE_OF = {name: use for use, names in USES.items() for name in names}


class Fault(str):
    """The sentence of an error, with the use of its data; "" if every study needs that."""

    use = ""


def error_about(about: str, sentence: str) -> Fault:
    """`about` names the table or the column that is wrong."""
    found = Fault(sentence)
    found.use = _USE_OF.get(about, "")
    return found


def use_of(error: str) -> str:
    return error.use if isinstance(error, Fault) else ""


def raise_unless_forgivable(source: str, errors: list[str]) -> None:
    """If some study could go on in spite of a reader's errors, they are for `reader_errors`."""
    if not all(map(use_of, errors)):
        raise_faults(source, list(dict.fromkeys(errors)))
