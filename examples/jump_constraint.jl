# Add a constraint of your own to the JuMP model, and read its price.
# It needs CycleOPF, Clarabel, JuMP and PowerModels in the environment; see docs/julia.md.

import Clarabel
import CycleOPF
import JuMP
import PowerModels

PowerModels.silence()
data = PowerModels.parse_file(pkgdir(PowerModels, "test", "data", "matpower", "case14.m"))

model = CycleOPF.build_model(data; cycles = CycleOPF.cycle_basis(data))
cap = JuMP.@constraint(model, model[:pg][1] + model[:pg][2] <= 2.0) # 200 MW
result = CycleOPF.solve!(model; optimizer = Clarabel.Optimizer)
PowerModels.update_data!(data, result["solution"])

price = -JuMP.shadow_price(cap) / data["baseMVA"]
println(result["termination_status"], ": ", round(result["objective"]; digits = 2), " \$/h")
println("The cap costs ", round(price; digits = 3), " \$/MWh")
println("Bus 14 is at ", round(data["bus"]["14"]["vm"]; digits = 4), " p.u.")
