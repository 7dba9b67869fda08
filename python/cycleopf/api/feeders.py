"""The way from a public call to `cycleopf.feeder`, which is imported only when it is needed."""

from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from inspect import signature
from numbers import Real
from typing import Any, TypeVar, cast

from cycleopf import case
from cycleopf.errors import CaseError
from cycleopf.formats.opendss import is_feeder
from cycleopf.study.options import Options

Call = TypeVar("Call", bound=Callable[..., Any])


def takes_feeders(call: Call) -> Call:
    """For a feeder, use its namesake in `feeder.calls`, which refuses the options that it lacks."""

    @wraps(call)
    def either(source: Any, *arguments: Any, **keywords: Any) -> Any:
        if not is_feeder(source):
            if keywords.pop("unbalance", None) is not None:
                raise CaseError("unbalance is only for a feeder from OpenDSS files.")
            return call(source, *arguments, **keywords)
        from cycleopf.feeder import calls

        parameters = signature(call).parameters
        given = signature(call).bind(source, *arguments, **keywords).arguments
        given |= given.pop("options", {})
        defaults = {own.name: own.default for own in fields(Options)} | {"unbalance": None}
        defaults |= {name: own.default for name, own in parameters.items()}
        chosen = {k: v for k, v in given.items() if k not in defaults or _differ(v, defaults[k])}
        return getattr(calls, call.__name__)(**chosen)

    return cast(Call, either)


def _differ(value: Any, default: Any) -> bool:
    return not (isinstance(value, str | Real | None) and value == default)


@takes_feeders
def load(source: Any) -> Any:
    """Read and check a network, or raise a `CaseError` that lists all its errors.

    The result is a `Case` for the path of a `.m`, `.mat`, `.json`, `.raw` or `.xlsx` file, the name
    of a MATPOWER or PGLib case, a PYPOWER dict, a PowerModels dict, a pandapower net or a `Case`.
    It is a `Feeder` for the path of an OpenDSS `.dss` file or a `Feeder`. `source` is never
    changed: the result is a copy.
    """
    return case.load(source)
