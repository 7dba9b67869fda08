"""The power flow equations, for one state or for a block of outages."""
