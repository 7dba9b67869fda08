"""Reading a script: what reaches OpenDSS, what does not, and what a broken one says."""

import os
import sys
from pathlib import Path

import pytest
from pytest import approx

import cycleopf
from cycleopf import CaseError
from cycleopf.feeder import reading
from cycleopf.feeder.syntax import joined
from opendss_feeders import VILLAGE, difference, opendss, put_back, read_here, village, written


@pytest.fixture
def here(monkeypatch):
    monkeypatch.setattr(reading, "_circuit", lambda path: reading.Reader(path)(None))


def test_a_script_runs_no_program_and_writes_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (inner := tmp_path / "inner").mkdir()
    (editor := tmp_path / "editor.sh").write_text(f"#!/bin/sh\ntouch {tmp_path}/ran\n")
    editor.chmod(0o755)
    monkeypatch.setenv("DSS_CAPI_ALLOW_DOSCMD", "1")
    script = f"""
        set edi="{editor}" showexport=yes tracec=yes recorder=yes querylog=yes demand=yes
        set circuit=village "{editor}"
        sho voltages
        "exp" voltages "{tmp_path}/out.csv"
        var @verb=export
        @verb currents
        sa circuit dir="{tmp_path}/saved"
        du
        dos touch "{tmp_path}/ran"
        fileedit "{editor}"
        set datapath="{tmp_path}/new folder"
        regcontrol.regulator.debug=yes
        edit regcontrol.regulator tapdelay=2 yes
        batchedit regcontrol..* deb=yes
        new generator.g bus1=mill kv=11 kw=10 userm="{tmp_path}/none.so" shaftm="{tmp_path}/none.so"
        debugtrace=yes
        new storage.s bus1=mill kv=11
        ~ dynadl="{tmp_path}/none.so" debugt=y
        new loadshape.day npts=2 mult=[1 2] act=dblsave
        more dblfile=data.bin s
        new energymeter.m element=line.trunk action=zonedump
        new monitor.m element=line.trunk action=save
        cd inner
        solve mode=daily number=2 editor="{editor}"
    """
    (tmp_path / "data.bin").write_bytes(bytes(16))
    master, before = written(tmp_path, script), set(VILLAGE.parent.iterdir())
    feeder = cycleopf.load(master.name)
    assert set(tmp_path.rglob("*")) == {master, editor, inner, tmp_path / "data.bin"}
    assert set(VILLAGE.parent.iterdir()) == before and Path.cwd() == tmp_path
    assert "set editor" in feeder.notes[0] and "mode daily" in feeder.notes[2]
    assert feeder.gen["pg"]["generator.g"] == approx(0.01)


class Crashing(reading.Reader):
    def __call__(self, lines):
        found = super().__call__(lines)
        if lines is None or getattr(self, "is_next", False):
            os._exit(3)
        self.is_next = found.endswith("line 4")
        return found


def test_a_crash_of_the_engine_is_an_error_with_its_line(monkeypatch):
    monkeypatch.setattr(reading, "Reader", Crashing)
    with pytest.raises(CaseError, match=r"village.dss, line 4: OpenDSS crashed .* status 3"):
        cycleopf.load(VILLAGE)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("redirect master.dss", "master.dss, line 2: .* in a circle"),
        ("comp other", "other.dss, line 2: .* in a circle"),
        ("redirect nowhere.dss", "line 2: there is no file nowhere.dss"),
        ("redirect", "line 2: redirect needs a name"),
        ("frobnicate", "line 2: .* no command called 'frobnicate'"),
        ("\nnew load.x bus1=mill watts=3", "line 3: .* no property of a load called 'watts'"),
        ("new lode.x", "line 2: .* no kind of element called 'lode'"),
        ("new line.x bus1=mill bus2=y linecode=none_such", "line 2: .*none_such"),
        ("new load.x bus1=mill kw=much", "line 2: .*much"),
        ("new loadshape.x mult=(file=none.csv)", "line 2: there is no file none.csv"),
        ("new isource.x bus1=mill amps=5", "cannot be represented: isource.x"),
        ("new generator.x bus1=mill kv=11 model=6", "user-written model"),
        ("set cktmodel=positive", "positive-sequence"),
        ("disable vsource.source", "master.dss: it has no source in service"),
        ("makeposseq", "makeposseq is not supported"),
        ("set loadmodel=admittance", "differs from OpenDSS's"),
    ],
)
def test_a_broken_script(tmp_path, here, text, message):
    (tmp_path / "other.dss").write_text("! back again\nredirect MASTER.dss")
    with pytest.raises(CaseError, match=message):
        cycleopf.load(written(tmp_path, text))


def test_a_file_without_a_circuit(tmp_path, here):
    (tmp_path / "part.dss").write_text("! only a comment")
    with pytest.raises(CaseError, match="give the master file"):
        cycleopf.load(tmp_path / "part.dss")
    with pytest.raises(CaseError, match="There is no file"):
        cycleopf.load(tmp_path / "none.dss")


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "dss", None)
    with pytest.raises(CaseError, match=r"cycleopf\[opendss\]"):
        cycleopf.load(VILLAGE)


def test_spellings_mean_what_they_mean_to_opendss(tmp_path):
    script = """
var @size=75 @far=farm
ne object=Load.a 1 @far.2 6.35 @size 0.9 ! unnamed values
/* new load.hidden bus1=mill kw=5000
*/
New "Load.b c" bus=mill, kV = 11 kW=(20 3 *) // a comment
M kvar={10}
line.north.len=3.5
new gicsource.trunk volts=0 enabled=no
bat load.church.* vminp=0.99
"""
    master = written(tmp_path, script)
    assert difference(cycleopf.power_flow(read_here(master)), opendss(master)) < 1e-8
    assert read_here(master).load["pd"][["load.a", "load.b c"]].tolist() == approx([0.075, 0.06])


def test_files_from_windows(tmp_path):
    (tmp_path / "Sub (1)").mkdir()
    (tmp_path / "Sub (1)" / "Day.csv").write_text("1\n2\n")
    (tmp_path / "Sub (1)" / "empty.dss").write_text("")
    (tmp_path / "Sub (1)" / "nul.dss").write_bytes(b"! caf\xe9\r\n\0\r\nedit load.mill kw=800\r\n")
    more = "new loadshape.d npts=2 mult=(file=day.CSV)\r\nredirect EMPTY\r\nredirect nul.dss\r\n"
    (tmp_path / "Sub (1)" / "More.DSS").write_text(more, encoding="utf-16")
    feeder = read_here(written(tmp_path, 'redirect "sub (1)\\more.dss"'))
    assert feeder.load["pd"]["load.mill"] == approx(0.8)
    with pytest.raises(CaseError, match="input file"):
        cycleopf.power_flow(feeder).save(tmp_path / "Sub (1)" / "Day.csv")


def test_edits_of_what_does_not_exist_are_noted(tmp_path):
    text = "edit Line.North length=3\nline.nrth.length=3\nedit fuse.f delay=1\ncd nowhere"
    note = read_here(written(tmp_path, text)).notes[0]
    assert note.endswith("do not exist: line.nrth, fuse.f, the folder nowhere.")


def test_an_empty_value_does_not_shift_the_next_one_to_another_property():
    tokens = [("eventlog", ""), ("vbus", "library")]  # usermodel comes after eventlog
    assert joined(tokens) == 'eventlog="" vbus=library'


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
def test_set_points_spell_names_as_the_file_does(tmp_path, encoding):
    text = VILLAGE.read_text().replace("mill", "Mühle").replace("farm", "Öster") + "! öster"
    (master := tmp_path / "master.dss").write_text(text, encoding)
    feeder = read_here(master)
    feeder.add_gen("öster.2", 0.1, 0.1)
    feeder.load["pd"] /= 2
    result = cycleopf.power_flow(feeder)
    assert put_back(result, master, tmp_path).Losses[0] / 1e6 == approx(result.losses_mw)


def test_missing_base_voltages_come_from_the_ratings(tmp_path):
    path = tmp_path / "bare.dss"
    path.write_text(VILLAGE.read_text().partition("set voltagebases")[0])
    feeder = read_here(path)
    assert feeder.bus["kv"].tolist() == approx(village().bus["kv"].tolist())
    assert any("no base voltage" in note for note in feeder.notes)
