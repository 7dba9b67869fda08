# How every constraint is stated, so that its multiplier can be found again; and links.

const ZERO = JuMP.MOI.Zeros
const NONNEGATIVE = JuMP.MOI.Nonnegatives
const SECOND_ORDER = JuMP.MOI.SecondOrderCone

function new_model()
    model = JuMP.Model(Clarabel.Optimizer)
    model.ext[:rows] = Any[]
    return model
end

"""
Hold `entries` in a cone that Clarabel takes as it is, so that the Lagrangian is
objective - multipliers · entries, with the multipliers in the dual cone.
"""
function require!(model, name, part, cone, entries...)
    vector = JuMP.AffExpr[entry for entry in entries]
    # JuMP checks this for a scalar constraint, but not for a vector.
    is_finite = row -> isfinite(row.constant) && all(isfinite, values(row.terms))
    all(is_finite, vector) || refuse("a $name row is not finite; check the data's limits")
    set = cone(length(vector))
    constraint = JuMP.@constraint(model, vector in set)
    push!(model.ext[:rows], (name = name, part = part, constraint = constraint))
    return constraint
end

"The multipliers of each name: part by part, and within a part in the order stated."
function multipliers_by_name(model)
    table = Dict{String, Vector{Float64}}()
    for row in sort(model.ext[:rows]; by = row -> row.part, alg = MergeSort)
        append!(get!(table, row.name, Float64[]), JuMP.dual(row.constraint))
    end
    return table
end

"Limits that may be infinite. Equal ones become an equation, which has an interior."
function between!(model, name, lower, expression, upper)
    if lower == upper
        require!(model, name, 1, ZERO, expression - lower)
        return nothing
    end
    if lower > -Inf
        require!(model, name, 2, NONNEGATIVE, expression - lower)
    end
    if upper < Inf
        require!(model, name, 3, NONNEGATIVE, upper - expression)
    end
    return nothing
end

function bounded!(model, name, (lower, upper))
    variable = JuMP.@variable(model)
    between!(model, name, lower, variable, upper)
    return variable
end

"A variable that injects p + jq times its value into a bus, and costs its price."
function extra!(model, item)
    return (source = item, value = bounded!(model, "extra limit", limits(item, "lower", "upper")))
end

"Each link holds a weighted sum of quantities, of any islands, between two limits."
function add_links!(model, links, u, gens, flows, extras)
    quantities = Dict{Tuple{String, Int}, Any}()
    for (id, squared) in u
        quantities[("w", id)] = squared
    end
    for extra in extras
        quantities[("extra", extra.source.id)] = extra.value
    end
    for (elements, symbols) in ((gens, (:pg, :qg)), (flows, (:pf, :qf, :pt, :qt)))
        for element in elements, symbol in symbols
            quantities[(string(symbol), element.source.id)] = getproperty(element, symbol)
        end
    end
    for link in links
        haskey(link.fields, "terms") || refuse(link, "terms is missing")
        total = zero(JuMP.AffExpr)
        for (quantity, id, weight) in link.fields["terms"]
            haskey(quantities, (quantity, id)) || refuse(link, "there is no $quantity of $id")
            JuMP.add_to_expression!(total, Float64(weight), quantities[(quantity, id)])
        end
        lower, upper = limits(link, "lower", "upper")
        between!(model, get(link.fields, "name", "link"), lower, total, upper)
    end
    return nothing
end
