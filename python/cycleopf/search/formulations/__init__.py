"""One solve of the AC, the cone or the DC model of any study."""
