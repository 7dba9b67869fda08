"""Add a constraint of your own to the JuMP model, and read its price.

The first run downloads and compiles Julia and its packages, which takes some minutes.
The case comes from the `cases` extra.
"""

import cycleopf

model = cycleopf.jump_model("case14", method="envelope")

from juliacall import Main as jl  # noqa: E402 (jump_model has started Julia, with care)

jl.model = model
jl.seval("import CycleOPF, JuMP")
cap = jl.seval("JuMP.@constraint(model, model[:pg][1] + model[:pg][2] <= 2.0)")  # 200 MW
result = jl.CycleOPF.solve_b(model)  # juliacall's spelling of solve!

print(f"{result['termination_status']}: {result['objective']:.2f} $/h")
print(f"The cap costs {-jl.JuMP.shadow_price(cap) / 100:.3f} $/MWh")
print(f"Bus 14 is at {result['solution']['bus']['14']['vm']:.4f} p.u.")
