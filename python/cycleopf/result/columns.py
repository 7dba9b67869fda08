"""A dispatch as the columns of the result's tables, for all states of its network at once."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cycleopf.network.check import control, quantities, rated_flow
from cycleopf.network.links import evaluate
from cycleopf.network.network import Network
from cycleopf.search.formulations.ac import with_delivery
from cycleopf.search.outcome import Dispatch
from cycleopf.study.constraints import constraint_scale
from cycleopf.study.controls import drawn_per_load, load_prices
from cycleopf.study.study import Study

Columns = dict[str, np.ndarray]
_PARTS_OF_A_PRICE = ("lmp_energy", "lmp_loss", "lmp_congestion")
# Those need the solve's model. A larger one is built again, which is quick beside its solve.
_KEPT_MODEL_BUSES = 500


class Elements(NamedTuple):
    """For each element of one kind: its row in the case (-1 for none), its state, its values."""

    row: np.ndarray
    state: np.ndarray
    columns: Columns  # those that have been computed so far


class SolutionColumns:
    """Computes the columns in three parts, and each only when it is needed."""

    def __init__(self, study: Study, dispatch: Dispatch | None) -> None:
        self.study, self.dispatch, self.elements = study, dispatch, _elements(study.network)
        self._computed: set[object] = set()
        if len(study.network.bus) > _KEPT_MODEL_BUSES:
            self._release_model()

    def _release_model(self) -> None:
        self.dispatch = self.dispatch and replace(self.dispatch, linearised=None)

    def get(self, table: str, column: str) -> np.ndarray | None:
        """For each element; None if the dispatch has no such thing."""
        if not (dispatch := self.dispatch):
            return None
        is_price = column.startswith(("lmp", "mu_"))
        part = _price_parts if column in _PARTS_OF_A_PRICE else _prices if is_price else _values
        # Far from an optimum the multipliers are no prices.
        if part not in self._computed and (dispatch.converged or not is_price):
            for name, columns in part(self.study, dispatch).items():
                self.elements[name].columns.update(columns)
            self._computed.add(part)
            if part is _price_parts:
                self._release_model()
        values, dead = self.elements[table].columns.get(column), self.study.network.dead
        if values is not None and len(dead) and table == "bus" and column not in ("shed", "bs"):
            return np.where(np.isin(np.arange(len(values)), dead), np.nan, values)
        return values


def _elements(network: Network) -> dict[str, Elements]:
    bus, branch, unit, state = network.bus, network.branch, network.unit, network.bus.state
    gens, sending, none = slice(unit.n_gen), unit.dc_from, np.zeros(0, dtype=np.int64)
    storage, own = network.storage, network.link("constraint")
    return {
        "bus": Elements(bus.row, state, {}),
        "gen": Elements(unit.row[gens], state[unit.bus[gens]], {}),
        "branch": Elements(branch.row, state[branch.from_bus], {}),
        "dcline": Elements(unit.row[sending], state[unit.bus[sending]], {}),
        "storage": Elements(storage.row, storage.state, {})
        if storage
        else Elements(none, none, {}),
        "constraint": Elements(own.element, own.state, {}) if own else Elements(none, none, {}),
    }


def _values(study: Study, dispatch: Dispatch) -> dict[str, Columns]:
    network, point = study.network, dispatch.point
    base, unit, extra = network.base_mva, network.unit, network.extra
    gens, sending, receiving = slice(unit.n_gen), unit.dc_from, unit.dc_to
    p, q = point.output.reshape(2, -1) * base
    bs, shed, at = network.bus.shunt.imag.copy(), np.zeros(len(network.bus)), extra["shed"]
    bs[extra.bus[extra["shunt"]]] = control(network, point, "shunt").clip(*network.bs_range)
    shed[extra.bus[at]] = _above_noise(extra.power.real[at] * point.extra[at])
    found = {
        "bus": {"vm": point.vm, "va": np.degrees(point.va), "bs": bs * base, "shed": shed * base},
        "gen": {"pg": p[gens], "qg": q[gens]},
        "branch": _branch_columns(network, dispatch),
        "dcline": {"pf": -p[sending], "pt": p[receiving], "qf": q[sending], "qt": q[receiving]},
    }
    values = quantities(network, point, dispatch.flows)
    if storage := network.storage:
        energy = np.full(len(storage.row), np.nan)
        energy[extra.element[extra["energy"]]] = point.extra[extra["energy"]]
        found["storage"] = {
            "ps": evaluate(storage.ps, values) * base,
            "qs": evaluate(storage.qs, values) * base,
            "sc": point.extra[extra["charge"]] * base,
            "sd": point.extra[extra["discharge"]] * base,
            "energy": energy * base,
        }
    if own := network.link("constraint"):
        scale = constraint_scale(study.case)[own.element]
        found["constraint"] = {"value": evaluate(own.rows, values) * scale}
    return found


def _above_noise(values: np.ndarray) -> np.ndarray:
    """An interior point leaves a trace of every amount that is really zero."""
    return np.where(values > 1e-7, values, 0.0)


def _branch_columns(network: Network, dispatch: Dispatch) -> Columns:
    branch, point, cone = network.branch, dispatch.point, dispatch.cone
    ends = np.array([branch.from_bus, branch.to_bus])
    if cone:
        angle = cone.angles(branch) + (point.shift - branch.shift)
        sigma = np.abs(cone.u_from * cone.current - np.abs(cone.s) ** 2)
    else:
        angle, sigma = point.va[ends[0]] - point.va[ends[1]], np.zeros(len(branch))
    theta, limits = angle.copy(), np.full((2, len(branch)), np.nan)
    if cone and (envelope := dispatch.envelope):
        at, m = envelope.branch, cone.series_product(branch).imag[envelope.branch]
        theta[at] = cone.theta
        limits[0, at] = point.shift[at] + envelope.slope_lower * m - envelope.half_width
        limits[1, at] = point.shift[at] + envelope.slope_upper * m + envelope.half_width
    carried = rated_flow(network, dispatch.flows, point.vm[ends]).max(axis=0)
    excess = np.where(network.overload < 0, 0.0, _above_noise(carried - branch.rating))
    s_from, s_to = dispatch.flows * network.base_mva
    return {
        "pf": s_from.real,
        "qf": s_from.imag,
        "pt": s_to.real,
        "qt": s_to.imag,
        "loss": (s_from + s_to).real,
        "loading": carried / np.where(np.isfinite(branch.rating), branch.rating, np.nan),
        "sigma": sigma,
        "angle": np.degrees(angle),
        "theta": np.degrees(theta),
        "theta_min": np.degrees(limits[0]),
        "theta_max": np.degrees(limits[1]),
        "tap": point.tap,
        "shift": np.degrees(point.shift - branch.turns),
        "overload": excess * network.base_mva,
    }


def _bus_prices(study: Study, dispatch: Dispatch) -> np.ndarray:
    network, security = study.network, dispatch.security
    price = load_prices(network, study.case, dispatch.point, dispatch.price, study.options.shed)
    if dispatch.multipliers and security and security.multipliers:
        price = price + security.multipliers.price
    return price / (network.base_mva * network.hours[network.bus.state])


def _price_parts(study: Study, dispatch: Dispatch) -> dict[str, Columns]:
    network, price = study.network, _bus_prices(study, dispatch).real
    reference = network.first_references[network.bus.island]
    energy, delivery = price[reference], with_delivery(dispatch).delivery
    drawn = drawn_per_load(network, study.case, dispatch.point.vm)[0]
    loss = energy * (0.0 if delivery is None else drawn / drawn[reference] * delivery - 1)
    return {"bus": dict(zip(_PARTS_OF_A_PRICE, (energy, loss, price - energy - loss), strict=True))}


def _prices(study: Study, dispatch: Dispatch) -> dict[str, Columns]:
    """All are per hour of their state."""
    network, mu, price = study.network, dispatch.multipliers, _bus_prices(study, dispatch)
    bus, unit, base = network.bus, network.unit, network.base_mva
    hours = {name: network.hours[own.state] for name, own in _elements(network).items()}
    if mu and dispatch.security and (more := dispatch.security.multipliers):
        summed = {
            name: getattr(mu, name) + getattr(more, name)
            for name in ("vm", "output", "flow", "angle")
        }
        mu = replace(mu, **summed)
    prices = {"bus": {"lmp": price.real, "lmp_q": price.imag}}
    links = dispatch.cone.links if dispatch.cone else mu.links if mu else {}
    if "constraint" in links and (own := network.link("constraint")):
        per = constraint_scale(study.case)[own.element] * np.where(
            own.state < 0, 1, hours["constraint"]
        )
        prices["constraint"] = _both_sides(links["constraint"] / per, "mu_upper", "mu_lower")
    if mu is None:
        return prices

    mu_p, mu_q = mu.output.reshape(2, -1) / (base * network.hours[bus.state[unit.bus]])
    gens, sending, receiving = slice(unit.n_gen), unit.dc_from, unit.dc_to
    mu_sf, mu_st = mu.flow / (base * hours["branch"])
    prices["bus"] |= _both_sides(mu.vm / hours["bus"], "mu_vmax", "mu_vmin")
    prices["gen"] = _both_sides(mu_p[gens], "mu_pmax", "mu_pmin")
    prices["gen"] |= _both_sides(mu_q[gens], "mu_qmax", "mu_qmin")
    prices["branch"] = _both_sides(np.radians(mu.angle) / hours["branch"], "mu_angmax", "mu_angmin")
    prices["branch"] |= {"mu_sf": mu_sf, "mu_st": mu_st}
    if len(sending):
        prices["dcline"] = _both_sides(-mu_p[sending], "mu_pmax", "mu_pmin")
        prices["dcline"] |= _both_sides(mu_q[sending], "mu_qmaxf", "mu_qminf")
        prices["dcline"] |= _both_sides(mu_q[receiving], "mu_qmaxt", "mu_qmint")
    return prices


def _both_sides(signed: np.ndarray, upper: str, lower: str) -> Columns:
    return {upper: np.maximum(signed, 0.0), lower: np.maximum(-signed, 0.0)}
