"""Programs in, solutions out: the interior-point method and Clarabel. And the bridge to Julia."""


def start_engine(engine: str) -> None:
    """Raise `EngineError` now if the engine cannot run, whatever the case turns out to need."""
    if engine == "julia":
        from cycleopf.engines import julia

        julia.start()
