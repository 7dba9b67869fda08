"""The program of a worker process: read a function, then answer one argument after another.

It is run by its path, and finds cycleopf through the `sys.path` that it is sent.
"""

import gc
import os
import pickle
import signal
import sys
import threading
from queue import SimpleQueue
from typing import Any, BinaryIO

READY = b"cycleopf worker ready\n"


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to act on
    requests, answers = _take_pipes()
    gc.disable()  # imports make many objects and no garbage
    sys.path[:] = pickle.load(requests)
    function = pickle.load(requests)
    gc.freeze()
    gc.enable()
    arguments: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_read_arguments, args=(requests, arguments), daemon=True).start()
    answer = READY
    while True:
        answers.write(answer)
        answers.flush()
        try:
            answer = pickle.dumps(function(arguments.get()))
        except Exception as error:
            answer = pickle.dumps(error)


def _take_pipes() -> tuple[BinaryIO, BinaryIO]:
    """Move the pipes out of reach of whatever a solver prints or reads."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return requests, answers


def _read_arguments(requests: BinaryIO, arguments: SimpleQueue[Any]) -> None:
    """The pipe closes however the parent ends, and that stops even a solve under way."""
    try:
        while True:
            arguments.put(pickle.load(requests))
    finally:
        os._exit(0)


if __name__ == "__main__":
    try:
        main()
    except (EOFError, OSError):  # the parent is gone; Windows reports a closed pipe as EINVAL
        os._exit(0)
