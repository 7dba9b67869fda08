"""Power flows: of the intact network, and after each of many outages."""
