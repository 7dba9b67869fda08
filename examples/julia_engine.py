"""Solve a case with the JuMP model, then compare both engines and PowerModels.

The first run downloads and compiles Julia and its packages, which takes some minutes.
The case comes from the `cases` extra.
"""

import sys

import cycleopf
from cycleopf.crosscheck import crosscheck
from cycleopf.views.text.crosscheck import format_crosscheck

try:
    result = cycleopf.solve("case14", method="envelope", engine="julia")
except cycleopf.EngineError as error:
    print(error, file=sys.stderr)
    sys.exit(2)

print(result)
print("Voltages as a numpy array:", result.arrays["vm"].round(4))
print(format_crosscheck(crosscheck("case14")))
