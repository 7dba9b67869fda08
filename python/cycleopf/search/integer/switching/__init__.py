"""Line switching and feeder reconfiguration: heuristics, and branch and bound."""
