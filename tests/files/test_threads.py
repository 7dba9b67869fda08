"""Reading and plotting from threads leave the host program's settings alone."""

import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from cycleopf import load, solve
from cycleopf.files.quiet import ignored_warnings
from networks import two_buses


def in_threads(call, count):
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            return list(pool.map(call, range(count)))
    finally:
        sys.setswitchinterval(interval)


@pytest.mark.parametrize("kind", ["xlsx", "mat", "net"])
def test_reading_leaves_the_filters_of_warnings(tmp_path, kind):
    if kind == "net":
        source = pytest.importorskip("pandapower.networks").case9()
    else:
        pytest.importorskip("openpyxl")
        two_buses().save(source := tmp_path / f"case.{kind}")
    load(source)  # libraries add filters when they are imported
    before = list(warnings.filters)
    in_threads(lambda _: load(source), 12)
    # pandas 2 by itself can leave a filter that shows more.
    assert [
        entry for entry in warnings.filters if entry in before or entry[0] != "always"
    ] == before


def test_other_threads_still_warn_and_keep_their_filters():
    entered, done = threading.Event(), threading.Event()

    def read():
        with ignored_warnings(Warning):
            entered.set()
            done.wait()
            warnings.warn("of the library", stacklevel=1)

    with warnings.catch_warnings(record=True, action="always") as caught:
        before = list(warnings.filters)
        (reader := threading.Thread(target=read)).start()
        entered.wait()
        warnings.warn("of the host", stacklevel=1)
        warnings.filterwarnings("error", "set meanwhile")
        done.set()
        reader.join()
        assert warnings.filters[0][0] == "error" and warnings.filters[1:] == before
    assert [str(warning.message) for warning in caught] == ["of the host"]


def test_plotting_leaves_the_settings_of_matplotlib(tmp_path):
    matplotlib = pytest.importorskip("matplotlib")
    result = solve(two_buses())
    with matplotlib.rc_context({"font.size": 30, "axes.grid": True}):
        in_threads(lambda k: result.plot(tmp_path / f"{k}.png"), 4)
        settings = matplotlib.rcParams
        assert (settings["font.size"], settings["axes.grid"]) == (30, True)
        assert settings["axes.spines.top"]
    assert len({path.read_bytes() for path in tmp_path.iterdir()}) == 1


def test_what_the_host_sets_during_a_plot_stays(monkeypatch):
    matplotlib = pytest.importorskip("matplotlib")
    wanted, seen = {"font.size": 14, "savefig.dpi": 77}, []

    def host(*_):
        seen.append(dict(matplotlib.rcParams.copy()))
        matplotlib.rcParams.update(wanted)

    monkeypatch.setattr("cycleopf.views.plot.sheet.draw_loading", host)
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        before = dict(matplotlib.rcParams.copy())
        solve(two_buses()).plot()
        assert seen == [before] and dict(matplotlib.rcParams.copy()) == before | wanted
