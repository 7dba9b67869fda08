"""Loading Julia through juliacall. As a program, this is the process in which the engine solves.

It imports nothing of cycleopf, so that no library is loaded that could clash with Julia's own.
Each line of standard input is the name of a Julia module and the JSON text for its `solve_json`.
Each line of standard output is an answer, and the first says that Julia has started.
"""

import ctypes
import gc
import json
import os
import sys
import threading
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any, BinaryIO


def load_package(directory: str) -> Any:
    """The package CycleOPF, which Julia compiles once and then keeps in its cache."""
    # Some versions of juliacall take JULIA_NUM_THREADS without the signal handlers it calls for.
    os.environ.setdefault("PYTHON_JULIACALL_THREADS", "1")
    import juliacall

    # Quoted by Julia's rules, which add the dollar sign to those of JSON.
    path = json.dumps(directory, ensure_ascii=False).replace("$", r"\$")
    script = f"{path} in LOAD_PATH || push!(LOAD_PATH, {path}); import CycleOPF; CycleOPF"
    return juliacall.Main.seval(script)


def describe(error: Exception) -> str:
    """An error's text, without Julia's stack trace."""
    return str(error).partition("\nStacktrace:")[0].strip()


def serve(directory: str, libraries: list[str]) -> None:
    """`libraries` are loaded first, to try whether Julia can start beside them."""
    # Whatever else reads or prints must stay out of the conversation.
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    gc.disable()  # or the listening thread could free an object of Julia's, which may crash it
    lines: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_listen, args=(requests, lines), daemon=True).start()

    def answer(text: str) -> None:
        answers.write(text.encode() + b"\n")
        answers.flush()

    for library in libraries:
        with suppress(OSError):
            ctypes.CDLL(library)
    try:
        modules = {"CycleOPF": load_package(directory)}
        if not libraries:  # what the cache cannot hold is compiled now, outside any time limit
            warm_up = Path(directory, "src", "warm_up.json").read_text("utf-8")
            modules["CycleOPF"].solve_json._jl_call_nogil(warm_up)
    except Exception as error:  # juliacall raises plain exceptions
        answer(json.dumps({"error": describe(error)}))
        return
    answer("{}")
    julia = sys.modules["juliacall"]
    while True:
        name, _, text = lines.get().decode().partition(" ")
        try:
            if name not in modules:
                modules[name] = julia.Main.include(str(Path(directory, f"{name.lower()}.jl")))
            answer(modules[name].solve_json._jl_call_nogil(text))
        except Exception as error:  # a JuliaError, or what juliacall turns one into
            answer(json.dumps({"error": describe(error)}))
        julia.PythonCall.GC.gc()  # frees the requests that Julia let go of without Python's lock


def _listen(requests: BinaryIO, lines: SimpleQueue[bytes]) -> None:
    for line in requests:
        lines.put(line)
    os._exit(0)  # the caller has gone, so even a solve under way is of no use


if __name__ == "__main__":
    serve(sys.argv[1], sys.argv[2:])
