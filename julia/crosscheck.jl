# PowerModels' own conic relaxations, for `cycleopf crosscheck`. Nothing of CycleOPF is used.
module CrossCheck

import Clarabel
import JSON
import JuMP
import PowerModels

"From the JSON text of `data`, `form` (WR or BF) and any `attributes` of Clarabel to the result's."
function solve_json(text::AbstractString)
    request = JSON.parse(text; dicttype = Dict{String, Any})
    data = request["data"]
    for kind in ("gen", "dcline"), item in values(data[kind])
        item["cost"] = Float64[value for value in item["cost"]]
    end
    PowerModels.silence()

    # PowerModels' corrections would change the problem, so Python has prepared the data.
    attributes = Dict{String, Any}("verbose" => false, get(request, "attributes", ())...)
    optimizer = JuMP.optimizer_with_attributes(Clarabel.Optimizer, attributes...)
    setting = Dict("output" => Dict("duals" => true))
    solved = if request["form"] == "WR"
        PowerModels.solve_opf(data, PowerModels.SOCWRConicPowerModel, optimizer; setting)
    else
        PowerModels.solve_opf_bf(data, PowerModels.SOCBFConicPowerModel, optimizer; setting)
    end

    status = string(solved["termination_status"])
    result = Dict{String, Any}("termination_status" => status)
    if status in ("OPTIMAL", "ALMOST_OPTIMAL")
        result["objective"] = solved["objective"]
        for kind in ("bus", "gen")
            result[kind] = get(solved["solution"], kind, Dict{String, Any}())
        end
    end
    return JSON.json(result)
end

end
