# Solving a model, and reading its result.

const WITHOUT_POINT = (
    MOI.INFEASIBLE,
    MOI.ALMOST_INFEASIBLE,
    MOI.DUAL_INFEASIBLE,
    MOI.ALMOST_DUAL_INFEASIBLE,
    MOI.INFEASIBLE_OR_UNBOUNDED,
    MOI.LOCALLY_INFEASIBLE,
)

"""
    solve!(model; optimizer, tolerance, time_limit = Inf, multipliers = false) -> Dict{String,Any}

Solve a model from [`build_model`](@ref), with whatever has been added to it.

- `optimizer`: any JuMP solver with second-order cones. By default the one that the model has, or
  else Clarabel. Plain `Clarabel.Optimizer` is silenced and tuned; any other is used as it is given.
- `tolerance = 1e-8`: Clarabel's gap and feasibility tolerance.
- `time_limit`: in seconds.
- `multipliers`: whether the result lists every row's multiplier, if all are finite.

The result holds `termination_status` (a string), `iterations` and `solve_time`, and also
`objective` and `solution` if the solver left a point. Only `"OPTIMAL"` and
`"ALMOST_OPTIMAL"` say that the point solves the model.
"""
function solve!(
    model::JuMP.Model;
    optimizer = nothing,
    tolerance = nothing,
    time_limit = Inf,
    multipliers = false,
)
    parts = formulation(model)
    optimize!(model, optimizer, tolerance, time() + time_limit)
    return keyed!(read_result(model, multipliers), parts)
end

"""
    solve(data; options...) -> Dict{String,Any}

[`build_model`](@ref) and [`solve!`](@ref) in one call, with the options of both. `time_limit`
covers both, and `objective_scale` is by default the data's `baseMVA`.
"""
function solve(
    data::AbstractDict;
    optimizer = nothing,
    tolerance = nothing,
    time_limit = Inf,
    multipliers = false,
    options...,
)
    deadline = time() + time_limit
    model = formulate(data, Options(; options...))
    optimize!(model, optimizer, tolerance, deadline; add_bridges = false)
    return keyed!(read_result(model, multipliers), formulation(model))
end

"Clarabel takes our own constraints as they are, so only a user's need JuMP's bridges."
function optimize!(model, optimizer, tolerance, deadline; add_bridges = true)
    has_optimizer = JuMP.backend(model).state != MOI.Utilities.NO_OPTIMIZER
    if optimizer === Clarabel.Optimizer || (optimizer === nothing && !has_optimizer)
        JuMP.set_optimizer(model, Clarabel.Optimizer; add_bridges)
        JuMP.set_silent(model)
        JuMP.set_attribute(model, "direct_solve_method", :qdldl)
        JuMP.set_attribute(model, "presolve_enable", false)
        JuMP.set_attribute(model, "chordal_decomposition_enable", false)
    elseif optimizer !== nothing
        JuMP.set_optimizer(model, optimizer)
    end
    tolerance === nothing || set_tolerance!(model, Float64(tolerance))
    if deadline == Inf
        JuMP.optimize!(model)
    else
        optimize_until!(model, deadline)
    end
    return nothing
end

function set_tolerance!(model, tolerance)
    if JuMP.solver_name(model) != "Clarabel"
        refuse("tolerance is for Clarabel; give another optimizer its own attributes")
    end
    for name in ("tol_gap_abs", "tol_gap_rel", "tol_feas")
        JuMP.set_attribute(model, name, tolerance)
    end
    # Refinement doubles the time of an iteration, and only the last digits need it.
    JuMP.set_attribute(model, "iterative_refinement_enable", tolerance < 1.0e-7)
    return nothing
end

"The limit holds for this solve alone."
function optimize_until!(model, deadline)
    if !MOI.supports(JuMP.backend(model), MOI.TimeLimitSec())
        refuse("$(JuMP.solver_name(model)) takes no time_limit")
    end
    before = JuMP.time_limit_sec(model)
    JuMP.set_time_limit_sec(model, max(0.0, deadline - time()))
    try
        task_local_storage(() -> JuMP.optimize!(model), :CycleOPF_began, time())
    finally
        MOI.set(JuMP.backend(model), MOI.TimeLimitSec(), before) # JuMP would discard the solution
    end
    return nothing
end

# Clarabel.jl 0.11 adds up only the stages that have ended, so its clock stands still while it
# iterates, and it has no callback. This method gives it the true time inside `optimize_until!`,
# and changes no other solve.
function Clarabel.info_get_solve_time!(
    info::Clarabel.DefaultInfo{Float64},
    timers::Clarabel.TimerOutput,
)
    began = get(task_local_storage(), :CycleOPF_began, nothing)
    if began isa Float64
        info.solve_time = time() - began
    else
        general = Tuple{Clarabel.DefaultInfo, Clarabel.TimerOutput}
        invoke(Clarabel.info_get_solve_time!, general, info, timers)
    end
    return nothing
end

"The result, with a `solution` that has a vector for each quantity of each kind of component."
function read_result(model, multipliers)
    parts, status = formulation(model), JuMP.termination_status(model)
    result = Dict{String, Any}(
        "termination_status" => string(status),
        "iterations" => if_reported(JuMP.barrier_iterations, model),
        "solve_time" => if_reported(JuMP.solve_time, model),
    )
    if multipliers && JuMP.has_duals(model)
        table = multipliers_by_name(parts) # of an infeasible model, they are its certificate
        all_finite(table) && (result["multipliers"] = table)
    end
    (status in WITHOUT_POINT || !JuMP.has_values(model)) && return result
    objective, solution = JuMP.objective_value(model), columns(model, parts)
    if isfinite(objective) && all(all_finite, values(solution))
        result["objective"] = parts.objective_scale * objective
        result["solution"] = solution
    end
    return result
end

function if_reported(attribute, model)
    try
        return attribute(model)
    catch error
        error isa Union{MOI.GetAttributeNotAllowed, MOI.UnsupportedAttribute} || rethrow()
        return nothing
    end
end

all_finite(table) = all(vector -> all(isfinite, vector), values(table))

"The multipliers of each name: part by part, and within a part in the order stated."
function multipliers_by_name(parts)
    table, blocks = Dict{String, Vector{Float64}}(), parts.rows.blocks
    for k in sortperm([block.part for block in blocks])
        append!(get!(Vector{Float64}, table, blocks[k].name), JuMP.dual(parts.constraints[k]))
    end
    return table
end

function columns(model, parts)
    (; network, flows, theta) = parts
    x = Float64[JuMP.value(variable) for variable in parts.rows.variables]
    at(quantities) = Float64[evaluate(quantity, x) for quantity in quantities]
    table(items, names) = Dict(string(name) => at(getfield.(items, name)) for name in names)
    bus = Dict("w" => at(parts.u))
    if JuMP.has_duals(model)
        k = findfirst(block -> block.name == "power balance", parts.rows.blocks)
        prices = JuMP.dual(parts.constraints[k]) * (parts.objective_scale / network.base)
        bus["lmp"], bus["lmp_q"] = prices[1:(end ÷ 2)], prices[(end ÷ 2 + 1):end]
    end
    ends = (:pf, :qf, :pt, :qt)
    return Dict(
        "bus" => bus,
        "gen" => table(parts.gens, (:pg, :qg)),
        "dcline" => table(parts.dclines, ends),
        "branch" => merge(table(end_flows.(flows), ends), table(flows, (:P, :Q, :l, :u_from))),
        "load" => Dict("vm" => at(last.(parts.magnitudes))),
        "extra" => table(parts.extras, (:value,)),
        "envelope" => Dict("theta" => at([theta[id] for id in sort!(collect(keys(theta)))])),
    )
end

"Key the result's columns as PowerModels keys a solution, with the voltages in polar form too."
function keyed!(result, parts)
    haskey(result, "solution") || return result
    columns = result["solution"]
    (; network), bus, branch = parts, columns["bus"], columns["branch"]
    across = map(network.branches, branch["u_from"], branch["P"], branch["Q"]) do line, u, P, Q
        return angle(u - complex(line.r, -line.x) * complex(P, Q)) + line.shift # (6)
    end
    enveloped = Dict(zip(sort!(collect(keys(parts.theta))), columns["envelope"]["theta"]))
    for (k, (; source, shift, shift_range)) in enumerate(network.branches)
        free = shift + get(enveloped, source.id, across[k]) - across[k] # only θ can choose a shift
        across[k] += clamp(free, shift_range.low, shift_range.high) - shift
    end
    bus["vm"], bus["va"] = sqrt.(max.(bus["w"], 0.0)), bus_angles(network, across)
    solution = Dict{String, Any}("per_unit" => true, "baseMVA" => network.base)
    tables = (
        "bus" => Component[item.source for item in network.buses],
        "gen" => network.gens,
        "dcline" => network.dclines,
        "branch" => Component[item.source for item in network.branches],
        "extra" => Component[item.source for item in parts.extras]
    )
    for (kind, items) in tables
        solution[kind] = Dict{String, Any}(
            string(item.id) => Dict{String, Any}(key => list[k] for (key, list) in columns[kind])
            for (k, item) in enumerate(items)
        )
    end
    for (id, theta) in enveloped
        solution["branch"][string(id)]["theta"] = theta
    end
    result["solution"] = solution
    return result
end
