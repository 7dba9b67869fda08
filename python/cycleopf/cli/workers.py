"""The flags that say where work is done."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from cycleopf.cli.streams import complain


def add_worker_options(parser: Any) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=int, metavar="N", help="use this many processes (default: one per core)"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


@contextmanager
def executor_for(arguments: argparse.Namespace) -> Iterator[Any]:
    """A client of the cluster, or None."""
    if arguments.scheduler is None:
        yield None
        return
    from cycleopf.workers.cluster import connect

    with connect(arguments.scheduler) as client:
        if not client.nthreads():
            complain("the cluster has no workers; waiting for one.")
        yield client
