"""Recognise an unbalanced feeder. It is no `Case`, and `cycleopf.feeder` reads and solves it."""

import os
from typing import Any


class OfAFeeder:
    """The base of a feeder and of its results."""


def is_feeder(source: Any) -> bool:
    if isinstance(source, str | os.PathLike):
        return os.fsdecode(source).lower().endswith(".dss")
    return isinstance(source, OfAFeeder)
