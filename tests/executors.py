"""An executor for the tests of batches."""

from concurrent.futures import Executor, Future


class Inline(Executor):
    """Solves as it is asked, and is interrupted after `limit` scenarios."""

    _max_workers = 1

    def __init__(self, limit=None):
        self.names, self.limit = [], limit

    def submit(self, function, scenario):
        if len(self.names) == self.limit:
            raise KeyboardInterrupt
        self.names.append(scenario.name)
        future = Future()
        future.set_result(function(scenario))
        return future
