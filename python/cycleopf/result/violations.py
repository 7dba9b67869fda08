"""All that a given point breaks: limits, and also the equations that any solver would keep."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from cycleopf.case import Case
from cycleopf.case.service import in_service
from cycleopf.result.given import OPTIONAL_KEYS
from cycleopf.result.point import QUANTITY_KEYS
from cycleopf.schema import BUS_REFERENCES, CONTROLS, RESULTS
from cycleopf.search.outcome import Dispatch
from cycleopf.study.controls import control_ranges
from cycleopf.study.limits import NOUNS, BrokenLimit, broken_limits
from cycleopf.study.study import Study


def broken_by(
    study: Study,
    found: Dispatch,
    given: Mapping[str, np.ndarray],
    moved: Iterable[str],
    tolerance: float,
) -> list[BrokenLimit]:
    """The worst first. `moved` has the kinds of control that the point has set."""
    case, network, excess = study.case, study.network, found.check.violations
    base, branch, working = network.base_mva, network.branch, in_service(case)
    broken = broken_limits(study, found.point, found.check, tolerance)

    def add(
        table: str,
        rows: np.ndarray,
        limit: str,
        values: np.ndarray,
        unit: str,
        allowed: np.ndarray | float = 0.0,
    ) -> None:
        allowed = np.broadcast_to(allowed, len(rows))
        scale = {"p.u.": 1.0, "": 1.0, "degrees": np.degrees(1.0)}.get(unit, base)
        size = np.abs(values - allowed) / scale
        broken.extend(
            BrokenLimit(table, rows[k], 0, limit, values[k], allowed[k], unit, size[k], 0.0, k)
            for k in np.flatnonzero((size > tolerance) & (rows >= 0)).tolist()
        )

    add("bus", network.bus.row, "power balance", excess["power balance"] * base, "MVA")
    add("branch", branch.row[branch.jumpers], "voltage drop", excess["voltage drop"], "p.u.")
    if loss := network.link("DC line loss"):
        add("dcline", network.unit.row[loss.element], "loss", excess[loss.name] * base, "MW")
    for key in (key for key in ("pg", "qg", *OPTIONAL_KEYS) if key in given):
        table, column = QUANTITY_KEYS[key]
        idle = np.setdiff1d(np.arange(len(given[key])), getattr(working, table))
        add(table, idle, "status", given[key][idle], RESULTS[table][column].unit)
    for kind in moved:
        table, column = CONTROLS[kind]
        setting, rows = getattr(case, table)[column].to_numpy(), getattr(working, table)
        allowed = _nearest_setting(setting, *control_ranges(case, kind))
        add(table, rows, column, setting[rows], RESULTS[table][column].unit, allowed[rows])
    return sorted(broken, key=lambda own: -own.excess)


def _nearest_setting(
    setting: np.ndarray, least: np.ndarray, greatest: np.ndarray, step: np.ndarray
) -> np.ndarray:
    """NaN where the case states no range."""
    step = np.where(step > 0, step, np.nan)
    last = np.floor((greatest - least) / step + 1e-6)
    on_step = least + step * np.rint((setting - least) / step).clip(0, last)
    return np.where(np.isnan(step), setting.clip(least, greatest), on_step)


def violation_rows(case: Case, broken: Sequence[BrokenLimit]) -> list[tuple[object, ...]]:
    """Those of `Result.violations`."""
    places = {table: _places(case, table) for table in {own.table for own in broken}}
    rows: list[tuple[object, ...]] = []
    for table, row, _, limit, value, allowed, unit, *_ in broken:
        labels, ends = places[table]
        label, place = labels[row], ("", " (bus {})", " ({}-{})")[ends.shape[1]]
        noun = "reserve zone" if table == "reserve" else NOUNS.get(table, table)
        element = f"{noun} {label}{place.format(*ends[row])}"
        rows.append((element, limit, value, allowed, abs(value - allowed), unit, table, label))
    return rows


def _places(case: Case, table: str) -> tuple[list[object], np.ndarray]:
    """The label of each row, and its buses."""
    frame = getattr(case, table)
    return frame.index.tolist(), frame[[end for end in BUS_REFERENCES if end in frame]].to_numpy()
