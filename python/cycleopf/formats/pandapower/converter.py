"""Running the converter that pandapower's own `runopp` uses, on a copy of the net."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from cycleopf.errors import CaseError
from cycleopf.files.quiet import ignored_warnings
from cycleopf.formats.converting import note
from cycleopf.formats.pandapower.elements import column, flag, names, working
from cycleopf.formats.uses import error_about, raise_unless_forgivable
from cycleopf.schema import ISOLATED_BUS

_UNSUPPORTED = {
    "svc": "a FACTS device (static var compensator)",
    "ssc": "a FACTS device (static synchronous compensator)",
    "tcsc": "a FACTS device (controlled series capacitor)",
} | dict.fromkeys(
    ["vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "line_dc", "load_dc", "source_dc"],
    "a DC grid (a dcline can stand in for a two-terminal link)",
)
_LIMITED = ("bus", "ext_grid", "gen", "sgen", "load", "storage", "line", "trafo", "trafo3w")


@dataclass
class Conversion:
    original: Any  # never changed
    net: Any  # the copy, with the converter's lookups
    ppc: dict[str, Any]
    numbers: np.ndarray  # our bus number for each row of ppc["bus"]; -1 if fusing left it over
    notes: list[str]
    errors: list[str]  # in data that not every study uses

    def bus_numbers(self, buses: Any) -> np.ndarray:
        """Our numbers for buses of the net."""
        return self.numbers[_rows(self.net, buses)]

    def is_live(self, buses: Any) -> np.ndarray:
        return self.ppc["bus"][_rows(self.net, buses), 1] != ISOLATED_BUS

    @property
    def options(self) -> dict[str, Any]:
        """Those that the user has set for `runpp`."""
        return self.original.get("user_pf_options") or {}

    def live(self, kind: str, *ends: str) -> Any:
        """The net's elements of one kind that are in service and supplied."""
        table = working(self.original, kind)
        for end in ends or ("bus",):
            table = table[self.is_live(table[end])]
        return table


@contextmanager
def pandapower_errors(place: str) -> Iterator[None]:
    """pandapower reports an invalid net with whichever exception comes up first."""
    try:
        with ignored_warnings(FutureWarning, DeprecationWarning):
            yield
    except (CaseError, MemoryError):
        raise
    except Exception as error:
        reason = f"{type(error).__name__}: {error}"
        raise CaseError(f"{place}: pandapower cannot convert the net ({reason})") from error


def convert(original: Any, place: str) -> Conversion:
    from pandapower.pd2ppc import _pd2ppc

    errors = [*_unsupported(original), *_capability_curves(original)]
    raise_unless_forgivable(place, errors)
    net = _prepared(original)
    ppc, _ = _pd2ppc(net)
    feeders = _add_slacks_behind_dclines(original, net, ppc)
    if feeders:
        ppc, _ = _pd2ppc(net)
    notes = note(
        "Parts that only a DC line connects to a slack are solved, though runopp drops them",
        names("behind dcline", feeders),
    )
    return Conversion(original, net, ppc, _bus_numbers(net, ppc), notes, errors)


def _rows(net: Any, buses: Any) -> np.ndarray:
    return net._pd2ppc_lookups["bus"][np.asarray(buses, np.int64)]


def _unsupported(net: Any) -> Iterator[str]:
    if net.bus.empty:
        yield "the net has no buses"
    for setting in ("f_hz", "sn_mva"):
        if not isinstance(net.get(setting), Real):
            yield f"{setting} must be a number, not {net.get(setting)!r:.40}"
    for kind, what in _UNSUPPORTED.items():
        for index in working(net, kind).index:
            yield f"{kind} {index}: {what} is not supported; take it out of service"
    link = working(net, "impedance")
    for index in link.index[
        (link["rft_pu"] != link["rtf_pu"]) | (link["xft_pu"] != link["xtf_pu"])
    ]:
        yield f"impedance {index}: a series impedance that depends on direction is not supported"


def _capability_curves(net: Any) -> Iterator[str]:
    for kind in ("gen", "sgen"):
        units = working(net, kind)
        curved = flag(units, "reactive_capability_curve", False)
        for index in units.index[curved & flag(units, "controllable", kind == "gen")]:
            problem = "a reactive_capability_curve is not supported; use fixed limits"
            yield error_about("qmax", f"{kind} {index}: {problem}")


def _prepared(original: Any) -> Any:
    """A copy without the costs, DC lines and voltage limits, which we read ourselves.

    The converter misplaces those when elements are out of service or not numbered from zero.
    """
    from pandapower.auxiliary import _init_runopp_options

    net = copy.deepcopy(original)
    for kind in ("poly_cost", "pwl_cost", "dcline", "controller", *_UNSUPPORTED):
        if kind in net:
            net[kind] = net[kind].iloc[:0]
    for kind in _LIMITED:  # a limit that is blank throughout is saved as a column of None
        limits = net[kind].filter(regex="^(min|max)_").select_dtypes(object).columns
        net[kind] = net[kind].assign(**{name: column(net[kind], name) for name in limits})
    net.ext_grid["controllable"] = True
    net.gen["controllable"] = flag(net.gen, "controllable", True)
    net.gen = net.gen.drop(columns=["min_vm_pu", "max_vm_pu"], errors="ignore")
    # A cost table that is not empty keeps the converter from warning about the default cost.
    net.poly_cost = net.poly_cost.reindex([0]).fillna(0).assign(et="none")
    _init_runopp_options(
        net, calculate_voltage_angles=True, check_connectivity=True, switch_rx_ratio=2,
        delta=0.0, init="flat", numba=False, trafo3w_losses="hv",
    )  # fmt: skip
    return net


def _add_slacks_behind_dclines(original: Any, net: Any, ppc: dict[str, Any]) -> list[int]:
    """Keep the converter from switching off what DC lines supply, and return those lines.

    Such an island's largest generator becomes its slack. Without one, a `gen` that the
    original lacks stands in at the line's end.
    """
    from pandapower import create_gen

    line, switched_on = working(original, "dcline"), working(original, "bus").index
    line = line[line["from_bus"].isin(switched_on) & line["to_bus"].isin(switched_on)]
    if line.empty:
        return []
    live = ppc["bus"][:, 1] != ISOLATED_BUS
    branch = ppc["branch"].real
    ac = branch[branch[:, 10] > 0, :2].astype(np.int64).T
    dc = np.array([_rows(net, line["from_bus"]), _rows(net, line["to_bus"])])
    island, system = _components(len(live), ac), _components(len(live), np.hstack([ac, dc]))
    stranded = ~live & np.isin(system, system[live])

    gen = working(net, "gen")
    gen = gen[gen["bus"].isin(switched_on)]
    gen = gen.assign(island=island[_rows(net, gen["bus"])], most=column(gen, "max_p_mw", np.inf))
    ranked = gen.sort_values(["controllable", "most"], ascending=False, kind="stable")
    feeders: dict[int, int] = {}
    for side, rows in zip(("from", "to"), dc, strict=True):
        for index, label in zip(
            line.index[stranded[rows]], island[rows[stranded[rows]]], strict=True
        ):
            if label in feeders:
                continue
            feeders[label] = index
            if len(own := ranked.index[ranked["island"] == label]):
                net.gen.loc[own[0], "slack"] = True
            else:
                bus, vm = line.at[index, f"{side}_bus"], line.at[index, f"vm_{side}_pu"]
                create_gen(net, bus, 0.0, vm, slack=True, controllable=True)
    return list(feeders.values())


def _components(n_bus: int, ends: np.ndarray) -> np.ndarray:
    graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(n_bus, n_bus))
    return connected_components(graph, directed=False)[1]


def _bus_numbers(net: Any, ppc: dict[str, Any]) -> np.ndarray:
    """Fused buses share their lowest index. Auxiliary buses follow the net's highest index."""
    own = np.sort(net.bus.index.to_numpy(np.int64))
    rows, first = np.unique(_rows(net, own), return_index=True)
    numbers = np.full(len(ppc["bus"]), -1, np.int64)
    numbers[rows] = own[first]
    ends = np.r_[ppc["branch"][:, :2].real.ravel(), ppc["gen"][:, 0]].astype(np.int64)
    auxiliary = np.setdiff1d(ends, rows)
    numbers[auxiliary] = own[-1] + 1 + np.arange(len(auxiliary))
    return numbers
