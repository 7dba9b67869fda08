# The model in order, and its variables under the names that a user knows.

Base.@kwdef struct Options
    cycles::Any = nothing
    envelope::Any = "nominal"
    theta_max::Float64 = 20
    flow_limit::Any = nothing
    extras::Any = ()
    links::Any = ()
    cost_weight::Float64 = 1
    loss_weight::Float64 = 0
    voltage_weight::Float64 = 0
    objective_scale::Union{Nothing, Float64} = nothing
end

"What a model holds in `ext[:CycleOPF]`, so that its solution can be read."
struct Formulation
    network::Network
    objective_scale::Float64
    rows::Rows
    constraints::Vector{JuMP.ConstraintRef} # one for each block of the rows
    u::Vector{Variable}
    magnitudes::Vector{Pair{Int, Variable}} # where the load changes with the voltage
    gens::Vector{Generator}
    dclines::Vector{DcLine}
    flows::Vector{Flow}
    extras::Vector{Extra}
    theta::Dict{Int, Variable}
end

"""
    build_model(data; cycles = nothing, options...) -> JuMP.Model

The model of per-unit PowerModels network data, unsolved and without an optimizer. `data` is not
changed. Add to the model as to any other, then call [`solve!`](@ref).

Without `cycles` it is the SOC relaxation. With them, as from [`cycle_basis`](@ref), it is the
envelope model, which is an approximation.

The variables are per unit. `model[:w]` and `[:vm]` are indexed by bus number, `[:pg]` and `[:qg]`
by generator, and `[:p]`, `[:q]`, `[:l]` and `[:theta]` by branch. Only a bus whose load changes
with its voltage has a `vm`.

# Options

- `envelope = "nominal"`: or `"printed"`, with the voltage limits of (16) and (17).
- `theta_max = 20`: the envelope's range in degrees.
- `flow_limit`: what `rate_a` limits: `"apparent"`, `"current"` or `"active"`. By default the
  data's own `"flow_limit"`, or else `"apparent"`. A branch's own `"flow_limit"` goes before both.
- `extras = []`: more variables, numbered from 1. Each is a `Dict` of `"lower"` and `"upper"`,
  and optionally of a `"price"` and of the `"p"` and `"q"` that a unit of it injects at `"bus"`.
- `links = []`: linear rows. Each is a `Dict` of `"lower"`, `"upper"`, an optional `"name"`, and
  `"terms"` that list `(quantity, index, weight)` for w, vm, pg, qg, pf, qf, pt, qt and extra.
- `cost_weight = 1`, `loss_weight = 0`, `voltage_weight = 0`: the weights of the cost per
  hour, of the losses in MW, and of the sum of (|V|² - 1)².
- `objective_scale = 1`: the model's objective is their sum divided by this.
"""
function build_model(data::AbstractDict; objective_scale = 1, options...)
    model = formulate(data, Options(; objective_scale, options...))
    name_parts!(model, formulation(model))
    return model
end

function formulation(model)::Formulation
    parts = get(model.ext, :CycleOPF, nothing)
    parts isa Formulation || refuse("the model must come from build_model, and not be a copy")
    return parts
end

function formulate(data, options)
    flow_limit = something(options.flow_limit, get(data, "flow_limit", "apparent"))
    flow_limit = choice("flow_limit", flow_limit, FLOW_LIMITS)
    envelope = choice("envelope", options.envelope, ("nominal", "printed"))
    (; theta_max, cost_weight, loss_weight, voltage_weight) = options
    0 < theta_max < 180 || refuse("theta_max must be between 0 and 180 degrees")
    all(>=(0), (cost_weight, loss_weight, voltage_weight)) || refuse("a weight is negative")
    network = read_network(data)
    warn_of_ranges(data)
    scale = something(options.objective_scale, network.base)
    scale > 0 || refuse("objective_scale must be positive")

    model = JuMP.Model()
    rows = Rows(model)
    u = [voltage!(rows, bus) for bus in network.buses]
    gens = generators!(rows, network.gens, network.base)
    dclines = [dcline!(rows, line) for line in network.dclines]
    extras = [extra!(rows, item) for item in listed("extra", options.extras)]
    flows = [branch_flow!(rows, branch, u) for branch in network.branches]
    loads = bus_loads(network)
    magnitudes = load_voltages!(rows, network.buses, loads, u)
    balance = balance_buses!(rows, network, u, gens, dclines, flows, extras)
    draw_loads!(balance, loads, u, magnitudes)
    for (flow, parallel) in zip(flows, parallel_sets(flows))
        relax_current!(rows, flow, parallel)
        limit_flow!(rows, flow, flow_limit, network.buses, u, extras)
        limit_angles!(rows, flow, parallel, network.buses)
    end
    add_links!(rows, listed("link", options.links), network, u, magnitudes, gens, flows, extras)
    theta = Dict{Int, Variable}()
    if options.cycles !== nothing
        cycles = read_cycles(options.cycles)
        theta = close_cycles!(rows, flows, network, cycles, envelope, theta_max)
    end
    weights = (
        cost = cost_weight / scale,
        loss = loss_weight * network.base / scale,
        voltage = voltage_weight / scale,
        price = 1 / scale,
    )
    minimise!(rows, weights, network, u, gens, dclines, flows, extras)
    constraints = JuMP.ConstraintRef[add_constraint!(model, block) for block in rows.blocks]
    model.ext[:CycleOPF] = Formulation(
        network,
        scale,
        rows,
        constraints,
        u,
        magnitudes,
        gens,
        dclines,
        flows,
        extras,
        theta,
    )
    return model
end

function choice(name, value, choices)::String
    value in choices || refuse("$name must be one of $choices, not $(repr(value))")
    return value
end

function read_cycles(cycles)::Vector{Vector{Tuple{Int, Float64}}}
    return [Tuple{Int, Float64}[(id, direction) for (id, direction) in cycle] for cycle in cycles]
end

function name_parts!(model, parts)
    (; network, gens, flows, theta) = parts
    name!(model, :w, [bus.source.id for bus in network.buses], parts.u)
    dependent = [network.buses[k].source.id for (k, _) in parts.magnitudes]
    name!(model, :vm, dependent, last.(parts.magnitudes))
    for name in (:pg, :qg)
        name!(model, name, [gen.id for gen in network.gens], getfield.(gens, name))
    end
    branches = [branch.source.id for branch in network.branches]
    for (name, field) in ((:p, :P), (:q, :Q), (:l, :l))
        name!(model, name, branches, getfield.(flows, field))
    end
    enveloped = sort!(collect(keys(theta)))
    name!(model, :theta, enveloped, [theta[id] for id in enveloped])
    for (block, constraint) in zip(parts.rows.blocks, parts.constraints)
        JuMP.set_name(constraint, block.name)
    end
    return nothing
end

"Register `model[name]`. Where the data has a `flow_scale`, it holds multiples of variables."
function name!(model, name, ids, quantities)
    weights = Float64[first(only(a.terms)) for a in quantities]
    variables = JuMP.VariableRef[JuMP.VariableRef(model, last(only(a.terms))) for a in quantities]
    for (id, weight, variable) in zip(ids, weights, variables)
        JuMP.set_name(variable, isone(weight) ? "$name[$id]" : "scaled_$name[$id]")
    end
    entries = all(isone, weights) ? variables : weights .* variables
    model[name] = JuMP.Containers.DenseAxisArray(entries, ids)
    return nothing
end
