"""Which generators are dispatchable loads, by MATPOWER's rules."""

from typing import Any


def is_dispatchable_load(pmin: Any, pmax: Any) -> Any:
    """As MATPOWER's `isload`: it can only consume."""
    return (pmin < 0) & (pmax == 0)


def keeps_power_factor(gen: Any) -> Any:
    """From a table or its columns: the dispatchable loads whose `qg` is tied to their `pg`.

    The ratio is that of their one reactive limit that is not 0 to their `pmin`.
    """
    has_one_limit = (gen["qmin"] == 0) != (gen["qmax"] == 0)
    return is_dispatchable_load(gen["pmin"], gen["pmax"]) & has_one_limit
