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

# Julia fetches the request itself, since juliacall compiles for over a second on the first call
# with an argument, other than `seval`. Python's lock is released, for the listening thread.
_SOLVE = """
function solve_request(package)
    text = PythonCall.pyconvert(String, PythonCall.pyimport("__main__").request)
    answer = PythonCall.GIL.@unlock Base.invokelatest(package.solve_json, text)
    PythonCall.GC.gc() # frees what Julia let go of without Python's lock
    return answer
end
nothing
"""
request = ""


def load_package(directory: str) -> Any:
    """The package CycleOPF, which Julia compiles once and then keeps in its cache."""
    # Some versions of juliacall take JULIA_NUM_THREADS without the signal handlers it calls for.
    os.environ.setdefault("PYTHON_JULIACALL_THREADS", "1")
    import juliacall

    path = _quoted(directory)
    script = f"{path} in LOAD_PATH || push!(LOAD_PATH, {path}); import CycleOPF; CycleOPF"
    return juliacall.Main.seval(script)


def _quoted(text: str) -> str:
    """By Julia's rules, which add the dollar sign to those of JSON."""
    return json.dumps(text, ensure_ascii=False).replace("$", r"\$")


def _run(code: str) -> Any:
    return sys.modules["juliacall"].Main.seval(code)


def _solve(module: str, text: str) -> str:
    global request
    request = text
    answer: str = _run(f"solve_request({module})")
    return answer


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
        load_package(directory)
        _run(_SOLVE)
        if not libraries:  # what the cache cannot hold is compiled now, outside any time limit
            _solve("CycleOPF", Path(directory, "src", "warm_up.json").read_text("utf-8"))
    except Exception as error:  # juliacall raises plain exceptions
        answer(json.dumps({"error": describe(error)}))
        return
    answer("{}")
    modules = {"CycleOPF"}
    while True:
        name, _, text = lines.get().decode().partition(" ")
        try:
            if name not in modules:
                path = Path(directory, f"{name.lower()}.jl")
                _run(f"Base.include(Main, {_quoted(str(path))}); nothing")
                modules.add(name)
            answer(_solve(name, text))
        except Exception as error:  # a JuliaError, or what juliacall turns one into
            answer(json.dumps({"error": describe(error)}))


def _listen(requests: BinaryIO, lines: SimpleQueue[bytes]) -> None:
    for line in requests:
        lines.put(line)
    os._exit(0)  # the caller has gone, so even a solve under way is of no use


if __name__ == "__main__":
    serve(sys.argv[1], sys.argv[2:])
