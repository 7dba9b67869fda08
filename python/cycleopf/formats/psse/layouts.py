"""The sections and fields of a raw file in each revision, under the names of PSS/E's manual.

A layout stops at the last field that is read.
"""

from functools import cache
from math import inf

from cycleopf.formats.psse.records import Layout

REVISIONS = range(23, 37)


def _since(revision: int) -> range:
    return range(revision, REVISIONS.stop)


def _until(revision: int) -> range:
    return range(REVISIONS.start, revision + 1)


def _numbered(names: str, count: int) -> str:
    return " ".join(f"{name}{k}" for k in range(1, count + 1) for name in names.split())


# In the order of the file: a section, how comments name it, and the revisions that have it there.
SECTIONS = (
    ("SYSTEM-WIDE", "SYSTEM.WIDE", _since(34)),
    ("BUS", "BUS(?! SHUNT)", REVISIONS),
    ("LOAD", "LOAD(?! TYPE)", _since(24)),
    ("FIXED SHUNT", "FIXED", _since(31)),
    ("VOLTAGE DROOP", "VOLTAGE DROOP", _since(36)),
    ("GENERATOR", "GEN", REVISIONS),
    ("RATING SET", "SWITCHING DEVICE RATING", _since(36)),
    ("BRANCH", "(NON.TRANSFORMER )?BRANCH", REVISIONS),
    ("SWITCHING DEVICE", "(SYSTEM )?SWITCHING(?! DEVICE RATING)", _since(34)),
    ("TRANSFORMER ADJUSTMENT", "TRANSFORMER ADJ", _until(27)),
    ("TRANSFORMER", "TRANSFORMER(?! IMP| ADJ)", _since(28)),
    ("AREA", "AREA", REVISIONS),
    ("TWO-TERMINAL DC", "(TWO|2).TERM", REVISIONS),
    ("VSC DC LINE", "VSC|VOLTAGE SOURCE", _since(29)),
    ("SWITCHED SHUNT", "SWITCHED", _until(30)),
    ("IMPEDANCE CORRECTION", "(TRANSFORMER )?IMPEDANCE", REVISIONS),
    ("MULTI-TERMINAL DC", "MULTI.TERM", REVISIONS),
    ("MULTI-SECTION LINE", "MULTI.SECTION", REVISIONS),
    ("ZONE", "ZONE", REVISIONS),
    ("INTER-AREA TRANSFER", "INTER.?AREA", REVISIONS),
    ("OWNER", "OWNER", REVISIONS),
    ("FACTS DEVICE", "FACTS", REVISIONS),
    ("SWITCHED SHUNT", "SWITCHED", _since(31)),
    ("GNE", "GNE", _since(31)),
    ("INDUCTION MACHINE", "INDUCTION", _since(31)),
    ("LOAD TYPE", "LOAD TYPE", _since(36)),
    ("INTERFACE", "INTERFACE(?! ELEM)", _since(36)),
    ("INTERFACE ELEMENT", "INTERFACE ELEM", _since(36)),
    ("SUBSTATION", "SUBSTATION", _since(31)),
)

_RATES, _RATES_12 = _numbered("RATE", 3), _numbered("RATE", 12)
_OWNERS = _numbered("O F", 4)
_MACHINE = "MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB"
_BLOCKS, _BLOCKS_35 = _numbered("N B", 8), _numbered("S N B", 8)
_CONVERTER = "IB NB ANMX ANMN RC XC EBAS TR TAP"
_VSC = "IB TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS SMAX IMAX PWF MAXQ MINQ"
_FACTS = """NAME I J MODE PDES QDES VSET SHMX TRMX VTMN VTMX VSMX IMX LINX RMPCT OWNER SET1 SET2
    VSREF"""
_DUMMIES = _numbered("DUM", 9)

# A kind of line -> its fields, from each revision on.
_FIELDS = {
    "HEADER": {23: "IC SBASE REV XFRRAT NXFRAT"},
    "BUS": {
        23: "I IDE PL QL GL BL AREA VM VA NAME BASKV ZONE",
        24: "I NAME BASKV IDE GL BL AREA ZONE VM VA OWNER",
        31: "I NAME BASKV IDE AREA ZONE OWNER VM VA NVHI NVLO EVHI EVLO",
    },
    "LOAD": {
        23: "I ID STAT AREA ZONE PL QL IP IQ YP YQ",
        34: "I ID STAT AREA ZONE PL QL IP IQ YP YQ OWNER SCALE INTRPT DGENP DGENQ DGENF",
    },
    "FIXED SHUNT": {23: "I ID STAT GL BL"},
    "GENERATOR": {
        23: f"I ID PG QG QT QB VS IREG {_MACHINE}",
        31: f"I ID PG QG QT QB VS IREG {_MACHINE} {_OWNERS} WMOD WPF",
        34: f"I ID PG QG QT QB VS IREG {_MACHINE} {_OWNERS} WMOD WPF NREG",
        35: f"I ID PG QG QT QB VS IREG NREG {_MACHINE} BASLOD {_OWNERS} WMOD WPF",
    },
    "RATING SET": {23: f"NAME DESCRIPTION {_RATES}"},
    "BRANCH": {
        23: f"I J CKT R X B {_RATES} RATIO ANGLE GI BI GJ BJ STAT",
        28: f"I J CKT R X B {_RATES} GI BI GJ BJ STAT",
        34: f"I J CKT R X B NAME {_RATES_12} GI BI GJ BJ STAT",
    },
    "SWITCHING DEVICE": {23: f"I J CKT X {_RATES_12} STAT", 36: "I J CKT X RSETNAM STAT"},
    "TRANSFORMER ADJUSTMENT": {23: "I J CKT ICONT RMA RMI VMA VMI STEP TAB CNTRL"},
    "TRANSFORMER": {
        23: "I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT",
        34: f"I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT {_OWNERS} VECGRP ZCOD",
    },
    "IMPEDANCES": {23: "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1 VMSTAR ANSTAR"},
    "WINDING": {
        23: f"WINDV NOMV ANG {_RATES} COD CONT RMA RMI VMA VMI NTP TAB",
        34: f"WINDV NOMV ANG {_RATES_12} COD CONT RMA RMI VMA VMI NTP TAB",
        35: f"WINDV NOMV ANG {_RATES_12} COD CONT NOD RMA RMI VMA VMI NTP TAB",
    },
    "TWO-TERMINAL DC": {23: "NAME MDC RDC SETVL VSCHD VCMOD RCOMP DELTI"},
    "CONVERTER": {23: f"{_CONVERTER} TMX TMN STP SETVL DCPF MARG CNVCOD"},
    "TWO-TERMINAL CONVERTER": {
        23: f"{_CONVERTER} TMX TMN STP IC IF IT ID XCAP",
        35: f"{_CONVERTER} TMX TMN STP IC ND IF IT ID XCAP",
    },
    "VSC DC LINE": {23: "NAME MDC RDC"},
    "VSC": {23: f"{_VSC} REMOT RMPCT NREG", 35: f"{_VSC} REMOT NREG RMPCT"},
    "MULTI-TERMINAL DC": {23: "NAME NCONV NDCBS NDCLN MDC VCONV VCMOD VCONVN"},
    "DC BUS": {23: "IDC IB AREA ZONE NAME IDC2 RGRND"},
    "DC LINK": {23: "IDC JDC CKT RDC", 31: "IDC JDC CKT MET RDC"},
    "MULTI-SECTION LINE": {23: f"I J CKT {_DUMMIES}", 31: f"I J CKT MET {_DUMMIES}"},
    "FACTS DEVICE": {23: f"{_FACTS} REMOT MNAME NREG", 35: f"{_FACTS} REMOT NREG"},
    "SWITCHED SHUNT": {
        23: f"I MODSW VSWHI VSWLO SWREM BINIT {_BLOCKS}",
        28: f"I MODSW VSWHI VSWLO SWREM RMIDNT BINIT {_BLOCKS}",
        30: f"I MODSW VSWHI VSWLO SWREM RMPCT RMIDNT BINIT {_BLOCKS}",
        32: f"I MODSW ADJM STAT VSWHI VSWLO SWREM RMPCT RMIDNT BINIT {_BLOCKS}",
        35: f"I ID MODSW ADJM STAT VSWHI VSWLO SWREM NREG RMPCT RMIDNT BINIT {_BLOCKS_35}",
        36: f"I ID MODSW ADJM STAT VSWHI VSWLO SWREM NREG RMPCT RMIDNT BINIT NAME {_BLOCKS_35}",
    },
    "GNE": {23: "NAME"},
    "INDUCTION MACHINE": {23: "I ID STAT"},
    "INTERFACE": {23: "NAME"},
    "NODE": {23: "NI NAME I STAT VM VA"},
    "SWITCH": {23: "NI NJ CKT NAME TYPE STAT"},
    "TERMINAL": {23: "I NI TYPE J K"},
}

# A number that is not listed must be given. PSS/E's ±9999 for a limit means that there is none.
_ZERO = f"""IC XFRRAT NXFRAT BASKV VA GL BL PL QL IP IQ YP YQ DGENP DGENQ DGENF PG QG IREG WMOD
    R B {_RATES} RATIO ANGLE GI BI GJ BJ ICONT K MAG1 MAG2 ZCOD R1-2 R2-3 R3-1 ANSTAR NOMV ANG COD
    TAB MDC RCOMP ALOSS BLOSS MINLOSS SMAX IMAX VCONVN IDC2 RGRND ADJM BINIT {_BLOCKS}
    REMOT NREG {_DUMMIES} DELTI SWREM PDES QDES"""
_ONE = f"""IDE AREA ZONE VM STAT VS WPF CNTRL CW CZ CM VMSTAR TR TAP CNVCOD MODE ACSET MODSW
    VSET VSWHI VSWLO {_numbered("S", 8)}"""
_DEFAULTS = {
    **dict.fromkeys(_ZERO.split(), 0.0),
    **dict.fromkeys(_ONE.split(), 1.0),
    **dict.fromkeys(["QT", "PT", "MAXQ", "SHMX"], inf),
    **dict.fromkeys(["QB", "PB", "MINQ"], -inf),
    **{"SBASE": 100.0, "NVHI": 1.1, "NVLO": 0.9, "NTP": 33.0, "STEP": 0.00625, "TMN": 0.51},
}


@cache
def layout(kind: str, revision: int) -> Layout:
    since = max(first for first in _FIELDS[kind] if first <= revision)
    return Layout.of(_FIELDS[kind][since], _DEFAULTS)
