"""CYCLEOPF_ENGINE is only a default, so it yields where Julia has nothing to offer."""

import pytest

import cycleopf


def test_the_dc_model_and_a_start_keep_the_embedded_engine(monkeypatch):
    first, day = cycleopf.solve("case9"), cycleopf.schedule("case9", [0.9, 1.0])
    monkeypatch.setenv("CYCLEOPF_ENGINE", "julia")
    monkeypatch.delattr("cycleopf.engines.julia.start")
    dc, again = cycleopf.solve("case9", method="dc"), cycleopf.solve("case9", start=first)
    assert [dc.objective, again.objective] == pytest.approx(
        [5216.03, 5296.69], abs=0.01
    )  # MATPOWER
    assert (dc.engine, again.engine) == ("clarabel", "clarabel")
    assert cycleopf.schedule("case9", [0.9, 1.0], start=day).status == "solved"
    assert cycleopf.schedule("case9", [0.9, 1.0], method="dc").status == "solved"
    with pytest.raises(cycleopf.CaseError, match="cannot go with"):
        cycleopf.solve("case9", method="dc", engine="julia")
