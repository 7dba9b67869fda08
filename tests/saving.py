"""Saving a case in a format that may leave some of it out."""

import warnings

import pytest

from cycleopf.case.saving import LeftOutWarning


def saved(case, path, format=None):
    if path.suffix == ".xlsx":
        pytest.importorskip("openpyxl")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LeftOutWarning)
        case.save(path, format)
    return path
