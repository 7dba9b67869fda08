"""Every table and column, once: its unit, its default and its meaning.

docs/tables.md is made from this file. Readers, checks and results all take their columns here.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from math import inf, nan
from typing import Any

MAX_COST_DEGREE = 50
PQ_BUS, PV_BUS, REFERENCE_BUS, ISOLATED_BUS = 1, 2, 3, 4
BUS_REFERENCES = ("bus", "from_bus", "to_bus")
FLOW_LIMITS = ("apparent", "current", "active")  # what a rating can limit
FLOW_RULES = ("matpower", "psse", "pandapower")  # whose rules a power flow can follow
SLACKS = ("single", "distributed")


@dataclass(frozen=True)
class Column:
    """A column of a case."""

    unit: str
    default: float | None  # None where it must be given
    meaning: str
    whole: bool = False
    no_limit: float = nan  # the infinity that it may hold
    descriptive: bool = False  # a plain solve does not depend on it, so a blank takes the default
    optional: bool = False  # a table has it only if it was given, and a blank means "none"
    words: tuple[str, ...] = ()  # what it may hold, if it is text
    either_infinity: bool = False  # it may hold -`no_limit` too


def _upper(unit: str, default: float | None, meaning: str, descriptive: bool = False) -> Column:
    return Column(unit, default, meaning, no_limit=inf, descriptive=descriptive)


def _lower(unit: str, default: float | None, meaning: str) -> Column:
    return Column(unit, default, meaning, no_limit=-inf)


def _carried(unit: str, default: float, meaning: str, whole: bool = False) -> Column:
    return Column(unit, default, meaning, whole=whole, descriptive=True)


def _optional(unit: str, meaning: str, words: tuple[str, ...] = ()) -> Column:
    return Column(unit, nan, meaning, optional=True, words=words)


def _optional_upper(unit: str, meaning: str) -> Column:
    return Column(unit, nan, meaning, no_limit=inf, optional=True)


# Of `gen`: what a unit commitment, its ramps and reserves need.
COMMITMENT_COLUMNS = {
    "must_run": _optional("", "1 or True if `commit` may not switch it off"),
    "min_up": _optional("h", "Minimum up time after a start"),
    "min_down": _optional("h", "Minimum down time after a stop"),
    "initial_hours": Column(
        "h",
        nan,
        "Time for which it has been on (above 0) or off (below 0); blank means long on",
        no_limit=inf,
        optional=True,
        either_infinity=True,
    ),
    "initial_pg": _optional(
        "MW", "Output before the first period; if blank, no ramp limits that period"
    ),
    "ramp_up": _optional_upper("MW/h", "Fastest rise, in place of `ramp` and `ramp_30`"),
    "ramp_down": _optional_upper("MW/h", "Fastest fall, in place of `ramp` and `ramp_30`"),
    "ramp_start": _optional_upper(
        "MW", "Most output just after a start; blank is `pmin` or one period's ramp, if more"
    ),
    "ramp_stop": _optional_upper(
        "MW", "Most output just before a stop; blank is as for `ramp_start`"
    ),
    "reserve_max": _optional_upper("MW", "Most reserve that it holds for the zones"),
    "reserve_cost": _optional("currency/MWh", "Price of one MW of that reserve for an hour"),
}
_AT_BUS = Column("", None, "The number of its bus", whole=True)
_ENDS = {
    "from_bus": Column("", None, "The number of the bus at its from end", whole=True),
    "to_bus": Column("", None, "The number of the bus at its to end", whole=True),
}
_STATUS = Column("", 1, "1 in service, 0 out", whole=True)

# Each table begins with MATPOWER's columns, in its order.
INPUTS: dict[str, dict[str, Column]] = {
    "bus": {
        "type": Column("", 1, "1 load bus, 2 voltage held, 3 reference, 4 isolated", whole=True),
        "pd": Column("MW", 0.0, "Active load"),
        "qd": Column("MVAr", 0.0, "Reactive load"),
        "gs": Column("MW", 0.0, "What the shunt draws at 1 p.u."),
        "bs": Column("MVAr", 0.0, "What the shunt injects at 1 p.u."),
        "area": _carried("", 1, "Area number", whole=True),
        "vm": _carried("p.u.", 1.0, "Voltage magnitude in the source"),
        "va": _carried("degrees", 0.0, "Voltage angle in the source; a reference bus keeps it"),
        "base_kv": _carried("kV", 0.0, "Nominal voltage"),
        "zone": _carried("", 1, "Zone number", whole=True),
        "vmax": Column("p.u.", None, "Highest voltage"),
        "vmin": Column("p.u.", None, "Lowest voltage"),
        "bs_min": _optional("MVAr", "Least `bs` of a switched shunt"),
        "bs_max": _optional("MVAr", "Greatest `bs` of a switched shunt"),
        "bs_step": _optional("MVAr", "Its step, counted from `bs_min`"),
        "p_current": _optional("", "The share of `pd` that is proportional to `vm`"),
        "q_current": _optional("", "The share of `qd` that is proportional to `vm`"),
        "p_impedance": _optional("", "The share of `pd` that is proportional to `vm`²"),
        "q_impedance": _optional("", "The share of `qd` that is proportional to `vm`²"),
        "flow_reference": _optional("", "1 if it is a reference bus in a power flow alone"),
        "vmax_outage": _optional("p.u.", "Highest voltage after an outage, if it is not `vmax`"),
        "vmin_outage": _optional("p.u.", "Lowest voltage after an outage, if it is not `vmin`"),
    },
    "gen": {
        "bus": _AT_BUS,
        "pg": _carried("MW", 0.0, "Active set point"),
        "qg": _carried("MVAr", 0.0, "Reactive set point"),
        "qmax": _upper("MVAr", None, "Greatest reactive output"),
        "qmin": _lower("MVAr", None, "Least reactive output"),
        "vg": _carried("p.u.", 1.0, "Voltage set point"),
        "mbase": _upper("MVA", 100.0, "The machine's own base", descriptive=True),
        "status": _STATUS,
        "pmax": _upper("MW", None, "Greatest active output"),
        "pmin": _lower("MW", None, "Least active output"),
        "pc1": Column("MW", 0.0, "Lower active power of the capability curve"),
        "pc2": Column("MW", 0.0, "Upper active power of the capability curve"),
        "qc1min": Column("MVAr", 0.0, "Least reactive output at `pc1`"),
        "qc1max": Column("MVAr", 0.0, "Greatest reactive output at `pc1`"),
        "qc2min": Column("MVAr", 0.0, "Least reactive output at `pc2`"),
        "qc2max": Column("MVAr", 0.0, "Greatest reactive output at `pc2`"),
        "ramp_agc": _upper("MW/min", 0.0, "Ramp rate for load following", descriptive=True),
        "ramp_10": _upper("MW", 0.0, "Ramp in 10 minutes", descriptive=True),
        "ramp_30": _upper("MW", 0.0, "Ramp in 30 minutes", descriptive=True),
        "ramp_q": _upper("MVAr/min", 0.0, "Reactive ramp rate", descriptive=True),
        "apf": _carried("", 0.0, "Area participation factor"),
        "participation": _optional("", "Its weight in a distributed slack and after an outage"),
        "regulated_bus": _optional("", "The bus whose voltage `vg` is for, if it is not its own"),
        "q_percent": _optional("%", "Its bus's weight among those that regulate one; blank is 100"),
        "regulates": _optional("", "0 if a power flow keeps its `qg`, whatever its bus's type"),
        "fixed_vg": _optional("", "1 if an optimal power flow must keep its voltage at `vg` too"),
        **COMMITMENT_COLUMNS,
    },
    "branch": {
        **_ENDS,
        "r": Column("p.u.", None, "Series resistance"),
        "x": Column("p.u.", None, "Series reactance"),
        "b": Column("p.u.", 0.0, "Line charging, half at each end"),
        "rate_a": _upper("MVA", inf, "Rating"),
        "rate_b": _upper("MVA", inf, "Short-term rating", descriptive=True),
        "rate_c": _upper("MVA", inf, "Emergency rating", descriptive=True),
        "tap": Column("", 1.0, "Turns ratio at the from end"),
        "shift": Column("degrees", 0.0, "Phase shift at the from end"),
        "status": _STATUS,
        "angmin": _lower("degrees", -inf, "Least angle of the from bus against the to bus"),
        "angmax": _upper("degrees", inf, "Greatest such angle"),
        "g_from": Column("p.u.", 0.0, "Shunt conductance at the from end, behind the tap"),
        "b_from": Column("p.u.", 0.0, "Shunt susceptance there, on top of `b`/2"),
        "g_to": Column("p.u.", 0.0, "Shunt conductance at the to end"),
        "b_to": Column("p.u.", 0.0, "Shunt susceptance there, on top of `b`/2"),
        "tap_min": _optional("", "Least `tap`"),
        "tap_max": _optional("", "Greatest `tap`"),
        "tap_step": _optional("", "Its step, counted from `tap_min`"),
        "shift_min": _optional("degrees", "Least `shift`"),
        "shift_max": _optional("degrees", "Greatest `shift`"),
        "shift_step": _optional("degrees", "Its step, counted from `shift_min`"),
        "rate_nominal": _optional(
            "MVA", "The rating that a power flow checks where `rate_a` is no limit"
        ),
        "flow_limit": _optional("", "What its ratings limit, in place of the case's", FLOW_LIMITS),
    },
    "dcline": {
        **_ENDS,
        "status": _STATUS,
        "pf": _carried("MW", 0.0, "Set point of the power that leaves the from bus"),
        "pt": _carried("MW", 0.0, "Power that reaches the to bus, `pf` − `loss0` − `loss1` `pf`"),
        "qf": _carried("MVAr", 0.0, "Set point of the injection into the from bus"),
        "qt": _carried("MVAr", 0.0, "Set point of the injection into the to bus"),
        "vf": _carried("p.u.", 1.0, "Voltage set point at the from bus"),
        "vt": _carried("p.u.", 1.0, "Voltage set point at the to bus"),
        "pmin": _lower("MW", None, "Least `pf`"),
        "pmax": _upper("MW", None, "Greatest `pf`"),
        "qminf": _lower("MVAr", None, "Least `qf`"),
        "qmaxf": _upper("MVAr", None, "Greatest `qf`"),
        "qmint": _lower("MVAr", None, "Least `qt`"),
        "qmaxt": _upper("MVAr", None, "Greatest `qt`"),
        "loss0": Column("MW", 0.0, "Constant loss"),
        "loss1": Column("", 0.0, "Loss per MW of `pf`"),
        "regulates_from": _optional("", "0 if a power flow keeps `qf`, and does not hold `vf`"),
        "regulates_to": _optional("", "0 if a power flow keeps `qt`, and does not hold `vt`"),
    },
    "storage": {
        "bus": _AT_BUS,
        "ps": _carried("MW", 0.0, "Set point of the power drawn from the bus"),
        "qs": _carried("MVAr", 0.0, "Set point of the reactive power drawn"),
        "energy": Column("MWh", 0.0, "Stored at the start"),
        "energy_rating": Column("MWh", None, "Energy capacity"),
        "charge_rating": Column("MW", None, "Fastest charge"),
        "discharge_rating": Column("MW", None, "Fastest discharge"),
        "charge_efficiency": Column("", 1.0, "Share of a charge that is stored"),
        "discharge_efficiency": Column("", 1.0, "Share of the energy spent that is discharged"),
        "thermal_rating": _upper("MVA", inf, "Greatest apparent power at the bus"),
        "qmin": _lower("MVAr", 0.0, "Least reactive power drawn"),
        "qmax": _upper("MVAr", 0.0, "Greatest reactive power drawn"),
        "r": Column("p.u.", 0.0, "Resistance of the converter"),
        "x": Column("p.u.", 0.0, "Reactance of the converter"),
        "p_loss": Column("MW", 0.0, "Standing loss"),
        "q_loss": Column("MVAr", 0.0, "Standing reactive loss"),
        "status": _STATUS,
        "final_energy": Column("MWh", 0.0, "Least that is stored at the end"),
    },
    # Also `points`, and c3, c4, ... where a polynomial needs them. `points` is None for a
    # polynomial, or else a tuple of (power, cost) corners, and then every c is zero.
    "cost": {
        "startup": _carried("currency", 0.0, "Cost of a start"),
        "shutdown": _carried("currency", 0.0, "Cost of a stop"),
        "c2": Column("currency/h/MW²", 0.0, "Quadratic coefficient"),
        "c1": Column("currency/MWh", 0.0, "Linear coefficient"),
        "c0": Column("currency/h", 0.0, "Constant"),
    },
}

LOAD_SHARES = ("p_current", "q_current", "p_impedance", "q_impedance")
# Cost table -> the table that it prices.
PRICED = {"gencost": "gen", "qcost": "gen", "dclinecost": "dcline"}
# What a user's constraint can limit -> the table whose row labels it takes.
QUANTITIES = {
    **dict.fromkeys(["pg", "qg"], "gen"),
    **dict.fromkeys(["pf", "qf", "pt", "qt"], "branch"),
    **dict.fromkeys(["dcline_pf", "dcline_qf", "dcline_pt", "dcline_qt"], "dcline"),
    **dict.fromkeys(["ps", "qs"], "storage"),
}
# What `controls` can free -> its table and column. COLUMN_min, _max and _step give the range.
CONTROLS = {"tap": ("branch", "tap"), "shift": ("branch", "shift"), "shunt": ("bus", "bs")}
# Table -> the text column that tells a bus's generators, or parallel branches, apart in a file of
# contingencies. No solve depends on it.
IDENTIFIERS = {"gen": "machine", "branch": "circuit"}
# What else such a file goes by. These columns of `bus` and `branch` come from PSS/E raw files.
DESCRIPTIONS = {"bus": ("owner", "section_of", "devices"), "branch": ("multi_section",)}


@dataclass(frozen=True)
class Output:
    """A column of a result. What is undefined is NaN."""

    unit: str
    meaning: str
    idle: float | None = nan  # of equipment that is out of service; None for the case's value


def _power(unit: str, meaning: str) -> Output:
    return Output(unit, meaning, idle=0.0)


def _shadow_prices(unit: str, *limits: str) -> dict[str, Output]:
    return {
        f"mu_{limit}": Output(f"per {unit}", f"Shadow price of `{limit}`", idle=0.0)
        for limit in limits
    }


# A result's table starts with the columns of `BUS_REFERENCES` that the case's has.
RESULTS: dict[str, dict[str, Output]] = {
    "bus": {
        "vm": Output("p.u.", "Voltage magnitude"),
        "va": Output("degrees", "Voltage angle"),
        "lmp": Output("per MWh", "What one more MW of load adds to the objective"),
        "lmp_q": Output("per MVArh", "What one more MVAr of load adds"),
        **_shadow_prices("p.u.", "vmax", "vmin"),
        "lmp_energy": Output("per MWh", "`lmp` at the island's reference bus"),
        "lmp_loss": Output("per MWh", "`lmp_energy` times the marginal loss of supplying this bus"),
        "lmp_congestion": Output("per MWh", "The rest of `lmp`, which binding limits cause"),
        "bs": Output("MVAr", "The shunt at 1 p.u., as chosen or as given", idle=None),
        "shed": _power("MW", "Load that is shed"),
    },
    "gen": {
        "pg": _power("MW", "Active output"),
        "qg": _power("MVAr", "Reactive output"),
        **_shadow_prices("MW", "pmax", "pmin"),
        **_shadow_prices("MVAr", "qmax", "qmin"),
    },
    "branch": {
        "pf": _power("MW", "Into the from end; for `soc` and `envelope`, the model's flow"),
        "qf": _power("MVAr", "Into the from end"),
        "pt": _power("MW", "Into the to end"),
        "qt": _power("MVAr", "Into the to end"),
        "loss": _power("MW", "`pf` + `pt`"),
        "loading": Output("", "The share of the rating in use at the more loaded end"),
        "sigma": Output("p.u.", "The paper's cone gap, the size of u l − P² − Q²; 0 for AC"),
        "angle": Output("degrees", "The physical angle difference, by the paper's (6)"),
        "theta": Output("degrees", "The envelope's θ; without an envelope, `angle`"),
        "theta_min": Output("degrees", "The envelope's lower limit at the solution"),
        "theta_max": Output("degrees", "Its upper limit"),
        "mu_sf": Output("per MVA", "Shadow price of the rating at the from end", idle=0.0),
        "mu_st": Output("per MVA", "Shadow price of the rating at the to end", idle=0.0),
        **_shadow_prices("degree", "angmin", "angmax"),
        "tap": Output("", "As chosen or as given", idle=None),
        "shift": Output("degrees", "As chosen or as given", idle=None),
        "overload": _power("MVA", "The excess over the rating that `overload` paid for"),
    },
    "dcline": {
        "pf": _power("MW", "Leaves the from bus"),
        "pt": _power("MW", "Reaches the to bus"),
        "qf": _power("MVAr", "Injected into the from bus"),
        "qt": _power("MVAr", "Injected into the to bus"),
        **_shadow_prices("MW", "pmin", "pmax"),
        **_shadow_prices("MVAr", "qminf", "qmaxf", "qmint", "qmaxt"),
    },
    "storage": {
        "ps": _power("MW", "Drawn from the bus"),
        "qs": _power("MVAr", "Drawn from the bus"),
        "sc": _power("MW", "Charge"),
        "sd": _power("MW", "Discharge"),
        "energy": Output("MWh", "Stored at the end of the period", idle=None),
    },
    "constraint": {
        "value": Output("", "The weighted sum; for a total, over all the hours"),
        **_shadow_prices("unit and hour", "lower", "upper"),
    },
    "reserve": {
        "requirement": Output("MW", "What the zone needs"),
        "reserve": Output("MW", "What its generators hold"),
        "price": Output("per MWh", "What one more MW of requirement adds to the objective"),
    },
    "periods": {
        "name": Output("", "As the table of periods gives it"),
        "hours": Output("h", "Its length"),
        "objective": Output("per hour", "The objective of this period"),
        "load": Output("MW", "The active load before any is shed"),
        "shed": Output("MW", "Load that is shed"),
        "losses": Output("MW", "Of branches and DC lines"),
    },
    "cycles": {
        "buses": Output("", "The buses of one cycle of the basis, in order"),
        "branches": Output("", "The row label of the branch that leads on from each"),
        "theta_sum": Output("degrees", "The signed sum of `theta` around it"),
        "angle_sum": Output("degrees", "The signed sum of `angle` around it"),
    },
    "diagnosis": {
        "element": Output("", "The bus, branch, generator or island that is the cause"),
        "limit": Output("", "Which of its limits"),
        "amount": Output("", "How far that limit must be eased"),
        "unit": Output("", "The unit of `amount`"),
        "text": Output("", "The same in a sentence"),
        "table": Output("", "The table of the case to edit, or None if no one cell will do"),
        "row": Output("", "The label of the row"),
        "column": Output("", "The column"),
        "value": Output("", "Its new value, with a margin beyond `amount`"),
    },
    "violations": {
        "element": Output("", "The bus, branch, generator, DC line, storage unit or constraint"),
        "limit": Output("", "Which of its limits is broken; `supply` for a load that has none"),
        "value": Output("", "What the power flow gives"),
        "allowed": Output("", "The limit"),
        "excess": Output("", "The distance between the two"),
        "unit": Output("", "The unit of these three"),
        "table": Output("", "The element's table"),
        "row": Output("", "The label of its row"),
    },
    "outage": {
        "status": Output("", "`not_converged`, `load_lost`, `violated`, `unchecked` or `ok`"),
        "loading": Output(
            "", "The highest loading of a branch, against its rating after an outage"
        ),
        "loading_branch": Output("", "The label of that branch"),
        "vm_min": Output("p.u.", "The lowest voltage"),
        "vm_min_bus": Output("", "Its bus"),
        "vm_max": Output("p.u.", "The highest voltage"),
        "vm_max_bus": Output("", "Its bus"),
        "shed": Output("MW", "Load that is not served"),
        "max_violation": Output("p.u.", "The worst mismatch or broken limit"),
        "broken": Output("", "The kinds of limit that are broken"),
        "overload": Output("MVA", "The sum of what exceeds the ratings"),
        "charges": Output(
            "", "With `secure`, what its shed load and overloads add to the objective"
        ),
        "binds": Output("", "With `secure`, whether it constrains the dispatch"),
    },
    "history": {
        "seconds": Output("s", "Since the solve began"),
        "step": Output("", "A cone solve, a Newton iteration or a bound"),
        "objective": Output("", "At the step's point"),
        "violation": Output("p.u.", "The worst mismatch or broken limit there"),
        "lower_bound": Output("", "What had been proved by then"),
    },
}
# Columns that a result has only where its options or its case ask for them.
CHOSEN_RESULTS: dict[str, dict[str, Output]] = {
    "gen": {
        "on": Output("", "With `commit`, whether it runs"),
        "reserve": Output(
            "MW", "The reserve that it holds for its zones; with `reserve` alone, `pmax` − `pg`"
        ),
    },
    "branch": {"closed": Output("", "With `switch`, whether it is closed")},
}

Defaults = dict[str, float | None]


def input_columns(table: str) -> dict[str, Column]:
    return INPUTS["cost" if table in PRICED else table]


def defaults(table: str) -> Defaults:
    """The columns that an input table always has, in order, each with its default."""
    columns = input_columns(table)
    return {name: column.default for name, column in columns.items() if not column.optional}


BUS, GEN, BRANCH, DCLINE, STORAGE, COST = map(
    defaults, ("bus", "gen", "branch", "dcline", "storage", "cost")
)
_COLUMNS = [pair for table in INPUTS.values() for pair in table.items()]
WHOLE_COLUMNS = frozenset(name for name, column in _COLUMNS if column.whole)
DESCRIPTIVE_COLUMNS = frozenset(name for name, column in _COLUMNS if column.descriptive)
NO_LIMIT = {name: column.no_limit for name, column in _COLUMNS if abs(column.no_limit) == inf}


def cost_degrees(columns: Iterable[Any]) -> dict[str, int]:
    """The coefficient columns of a cost table, each with the power that it multiplies."""
    return {name: int(name[1:]) for name in columns if re.fullmatch(r"c[0-9]{1,9}", str(name))}
