"""The power flow: its equations, Newton's method, and the screening of outages."""
