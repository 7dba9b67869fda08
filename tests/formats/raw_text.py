"""Small PSS/E files for the tests, from sections that each test can replace."""

from pathlib import Path
from tempfile import TemporaryDirectory

import cycleopf

ORDER = [
    "BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "TRANSFORMER", "AREA", "TWO-TERMINAL DC",
    "VSC DC LINE", "IMPEDANCE CORRECTION", "MULTI-TERMINAL DC", "MULTI-SECTION LINE", "ZONE",
    "INTER-AREA TRANSFER", "OWNER", "FACTS DEVICE", "SWITCHED SHUNT", "GNE", "INDUCTION MACHINE",
]  # fmt: skip
BASIC = {
    "BUS": """11,'NORTH / A', 230.0,3,1,1,1,1.02,0.0,1.05,0.95,1.1,0.9
12,'ST JOHN''S', 230.0,1,1,1,1,1.0,0.0,1.06,0.94,1.1,0.9
13,'TOWN', 115.0,1,1,1,1,1.0,0.0""",
    "LOAD": """12,'1',1,1,1,30.0,10.0,0,0,0,0,1,1
12,'2',0,1,1,500.0,500.0,9,9,9,9,1,1
13,'1',1,1,1,20.0,5.0,0,0,4.0,-1.0,1,1""",
    "FIXED SHUNT": "12,'1',1,0.5,8.0\n12,'2',0,0,99.0",
    "GENERATOR": "11,'G1',50,0,60,-40,1.02,0,120,0,1,0,0,1,1,100,150,10,1,1",
    "BRANCH": "11,-12,'1',0.01,0.1,0.04,100,110,0,0.001,0.002,0.003,0.004,1",
    "TRANSFORMER": """12,13,0,'1',1,1,1,0.001,-0.004,2,'T',1,1,1.0
0,0.1,100
1.05,0,3,90,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0
0.98,0""",
    "ZONE": "1,'ONLY'",
    "SWITCHED SHUNT": "13,1,0,1,1.05,0.95,0,100,'',5.0,2,5.0",
}
THREE_WINDING = """11,12,13,'1',1,2,1,0.001,-0.004,2,'T3',{status},1,1.0
0.005,0.05,50,0.012,0.16,100,0.016,0.2,100,1.01,-2
1.05,0,0,90,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0
1.0,0,0,80,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0
0.97,0,3,70,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0"""
DC_LINE = """'LINK',{mode},10,50,250,0,0,0,I,0,20,1
11,2,25,15,0,10,230,0.44,1,1.5,0.5,0.00625,0,0,0,1,0
12,2,25,17,0,10,230,0.44,1,1.5,0.5,0.00625,0,0,0,1,0"""


def raw_text(changes=None, revision=33, order=None):
    sections = BASIC | (changes or {})
    order = order or [*ORDER[:5], *["SYSTEM SWITCHING DEVICE"] * (revision > 33), *ORDER[5:]]
    lines = [f"0, 100.0, {revision}, 0, 0, 60.0 / a comment", "0 / a title", ""]
    for name, following in zip(order, [*order[1:], "NO MORE"], strict=True):
        lines += [sections.get(name), f"0 / END OF {name} DATA, BEGIN {following} DATA"]
    return "\n".join(line for line in [*lines, "Q", ""] if line is not None)


def read(text, encoding="utf-8", rop=None):
    with TemporaryDirectory() as folder:
        Path(folder, "grid.raw").write_bytes(text.encode(encoding))
        if rop is not None:
            Path(folder, "grid.rop").write_text(rop)
        return cycleopf.load(Path(folder, "grid.raw"))


def same_numbers(one, other, tables=("bus", "gen", "branch", "dcline")):
    pairs = (
        (getattr(case, name).select_dtypes("number") for case in (one, other)) for name in tables
    )
    return all(left.equals(right) for left, right in pairs)
