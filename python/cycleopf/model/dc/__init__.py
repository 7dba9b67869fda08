"""MATPOWER's DC model: no losses, no reactive power, and every voltage at 1 p.u."""
