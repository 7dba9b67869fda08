"""pandapower nets, in memory or as JSON."""

from cycleopf.formats.pandapower.origin import NetOrigin

__all__ = ["NetOrigin"]  # pickled cases name it here
