# The model in order, its solve and its result.

const WITHOUT_POINT = (
    "INFEASIBLE",
    "ALMOST_INFEASIBLE",
    "DUAL_INFEASIBLE",
    "ALMOST_DUAL_INFEASIBLE",
)

"""
    solve(data; cycles = nothing, options...) -> Dict{String,Any}

Solve per-unit PowerModels network data with Clarabel. `data` is not changed.

Without `cycles` this is the SOC relaxation. With them it is the envelope model, which is an
approximation. Each cycle lists `(branch, direction)` pairs, where the direction is 1 if the
cycle runs from `f_bus` to `t_bus` and -1 otherwise.

# Options

- `envelope = "nominal"`: or `"printed"`, with the voltage limits of (16) and (17).
- `theta_max = 20`: the envelope's range in degrees.
- `flow_limit`: what `rate_a` limits: `"apparent"`, `"current"` or `"active"`. By default the
  data's own `"flow_limit"`, or else `"apparent"`.
- `extras = []`: more variables, numbered from 1. Each is a `Dict` of `"lower"` and `"upper"`,
  and optionally of a `"price"` and of the `"p"` and `"q"` that a unit of it injects at `"bus"`.
- `links = []`: linear rows. Each is a `Dict` of `"lower"`, `"upper"`, an optional `"name"`, and
  `"terms"` that list `(quantity, index, weight)` for w, pg, qg, pf, qf, pt, qt and extra.
- `multipliers = false`: whether the result lists every row's multiplier, if all are finite.
- `cost_weight = 1`, `loss_weight = 0`, `voltage_weight = 0`: the weights of the cost per
  hour, of the losses in MW, and of the sum of (|V|² - 1)².
- `objective_scale = baseMVA`: the solver sees the objective divided by this.
- `tolerance = 1e-8`, `time_limit = Inf` (seconds).

The result holds `termination_status` (a string), `iterations` and `solve_time`, and also
`objective` and `solution` if the solver left a point. Only `"OPTIMAL"` and
`"ALMOST_OPTIMAL"` say that the point solves the model.
"""
function solve(
    data::AbstractDict;
    cycles = nothing,
    envelope = "nominal",
    theta_max = 20,
    flow_limit = get(data, "flow_limit", "apparent"),
    extras = (),
    links = (),
    multipliers = false,
    cost_weight = 1,
    loss_weight = 0,
    voltage_weight = 0,
    objective_scale = nothing,
    tolerance = 1.0e-8,
    time_limit = Inf,
)
    deadline = time() + time_limit
    check_choice("envelope", envelope, ("nominal", "printed"))
    check_choice("flow_limit", flow_limit, ("apparent", "current", "active"))
    0 < theta_max < 180 || refuse("theta_max must be between 0 and 180 degrees")
    min(cost_weight, loss_weight, voltage_weight) >= 0 || refuse("a weight is negative")
    network = read_network(data)
    scale = Float64(something(objective_scale, network.base))
    scale > 0 || refuse("objective_scale must be positive")

    model = new_model()
    u = Dict(id => voltage!(model, network.buses[id]) for id in network.bus_ids)
    gens = generators!(model, network.gens, network.base)
    dclines = [dcline!(model, line) for line in network.dclines]
    added = [extra!(model, item) for item in listed("extra", extras)]
    flows = [branch_flow!(model, branch, u) for branch in network.branches]
    balance = balance_buses!(model, network, u, gens, dclines, flows, added)
    for (flow, parallel) in zip(flows, parallel_sets(flows))
        relax_current!(model, flow, parallel)
        limit_flow!(model, flow, flow_limit, network.buses, u, added)
        limit_angles!(model, flow, parallel, network.buses)
    end
    add_links!(model, listed("link", links), u, gens, flows, added)
    theta = Dict{Int, JuMP.VariableRef}()
    if cycles !== nothing
        theta = close_cycles!(model, flows, network.buses, cycles, envelope, theta_max)
    end
    weights = (
        cost = cost_weight / scale,
        loss = loss_weight * network.base / scale,
        voltage = voltage_weight / scale,
        price = 1 / scale,
    )
    minimise!(model, weights, network, u, gens, dclines, flows, added)

    result = run_clarabel!(model, tolerance, deadline)
    if multipliers
        table = multipliers_by_name(model) # of an infeasible model, they are its certificate
        if all(vector -> all(isfinite, vector), values(table))
            result["multipliers"] = table
        end
    end
    has_point = !(result["termination_status"] in WITHOUT_POINT)
    # One value or multiplier that is not finite spoils this sum, and JSON could not hold it.
    if has_point && isfinite(JuMP.objective_value(model) + JuMP.dual_objective_value(model))
        result["objective"] = scale * JuMP.objective_value(model)
        result["solution"] = Dict{String, Any}(
            "bus" => bus_results(u, balance, scale / network.base),
            "gen" => results(gens, (:pg, :qg)),
            "dcline" => results(dclines, (:pf, :qf, :pt, :qt)),
            "branch" => results(flows, (:pf, :qf, :pt, :qt, :P, :Q, :l, :u_from)),
            "extra" => results(added, (:value,)),
        )
        for (id, angle) in theta
            result["solution"]["branch"][string(id)]["theta"] = JuMP.value(angle)
        end
    end
    return result
end

function check_choice(name, value, choices)
    value in choices || refuse("$name must be one of $choices, not $(repr(value))")
    return nothing
end

function run_clarabel!(model, tolerance, deadline)
    JuMP.set_silent(model)
    JuMP.set_attribute(model, "direct_solve_method", :qdldl)
    for name in ("tol_gap_abs", "tol_gap_rel", "tol_feas")
        JuMP.set_attribute(model, name, Float64(tolerance))
    end
    JuMP.set_time_limit_sec(model, max(0.0, deadline - time()))
    JuMP.optimize!(model)
    return Dict{String, Any}(
        "termination_status" => string(JuMP.termination_status(model)),
        "iterations" => JuMP.barrier_iterations(model),
        "solve_time" => JuMP.solve_time(model),
    )
end

"Squared voltages, and prices per MW and per MVAr."
function bus_results(u, balance, per_mw)
    table = Dict{String, Any}()
    for (id, rows) in balance
        table[string(id)] = Dict{String, Any}(
            "w" => JuMP.value(u[id]),
            "lmp" => per_mw * only(JuMP.dual(rows.p)),
            "lmp_q" => per_mw * only(JuMP.dual(rows.q)),
        )
    end
    return table
end

"The values of some of the elements' expressions, keyed as PowerModels keys a solution."
function results(elements, quantities)
    table = Dict{String, Any}()
    for element in elements
        table[string(element.source.id)] = Dict{String, Any}(
            string(name) => JuMP.value(getproperty(element, name))
            for name in quantities
        )
    end
    return table
end

"`solve` for Python, from the JSON text of `data` and `options` to that of the result."
function solve_json(text::AbstractString)
    request = JSON.parse(text; dicttype = Dict{String, Any})
    options = Dict{Symbol, Any}(Symbol(name) => value for (name, value) in request["options"])
    return JSON.json(solve(request["data"]; options...))
end
