"""Unit commitment: a master problem of the units alone, which learns the network from cuts."""
