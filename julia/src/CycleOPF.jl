# The branch-flow SOCP of optimal power flow, with angle envelopes and cycle constraints.
# Equation numbers are those of Chowdhury, Kamalasadan and Paudyal, IEEE Transactions on
# Power Systems, DOI 10.1109/TPWRS.2023.3247891.
module CycleOPF

import Clarabel
import JSON
import JuMP
import LinearAlgebra
import PrecompileTools
import SparseArrays

const MOI = JuMP.MOI

include("network.jl")
include("graph.jl")
include("rows.jl")
include("loads.jl")
include("model.jl")
include("angles.jl")
include("objective.jl")
include("build.jl")
include("solve.jl")
include("python.jl")

end
