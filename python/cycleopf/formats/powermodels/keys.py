"""The keys of PowerModels data that both the reader and the writer name."""

import math

STATUS = {"gen": "gen_status", "branch": "br_status"}
# A column of a branch or DC line -> its key, where that differs.
LINK_KEYS = {
    "from_bus": "f_bus", "to_bus": "t_bus", "status": "br_status",
    "r": "br_r", "x": "br_x", "g_from": "g_fr", "b_from": "b_fr",
}  # fmt: skip
LIMITS = ["pmin", "pmax", "qmin", "qmax"]
GEN_POWERS = ["pg", "qg", *LIMITS]
RAMPS = ["ramp_agc", "ramp_10", "ramp_30", "ramp_q"]
RATINGS = ["rate_a", "rate_b", "rate_c"]
# PowerModels carries these along without converting them, so they stay in MW and MVAr.
CAPABILITY_CURVE = ["pc1", "pc2", "qc1min", "qc1max", "qc2min", "qc2max"]
STORAGE_POWERS = [
    "ps", "qs", "energy", "energy_rating", "charge_rating", "discharge_rating", "thermal_rating",
    "qmin", "qmax", "p_loss", "q_loss",
]  # fmt: skip
# A control's column -> the keys of its least value, its greatest and its step. Those that are
# spelt as in a case are our own, and keep the case's units.
RANGES = {
    "tap": ["tm_min", "tm_max", "tap_step"],
    "shift": ["ta_min", "ta_max", "shift_step"],
    "bs": ["bs_min", "bs_max", "bs_step"],
}
FULL_TURN = 2 * math.pi
