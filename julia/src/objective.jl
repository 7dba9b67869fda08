# What is minimised: a weighted sum of cost (19), loss (18) and voltage deviation, and the
# prices of the extra variables.

function minimise!(model, weights, network, u, gens, dclines, flows, extras)
    total = zero(JuMP.QuadExpr)
    add!(term) = JuMP.add_to_expression!(total, term)
    if weights.cost > 0
        for (; source, pg, qg) in gens
            add!(cost!(model, source, pg, weights.cost))
            if haskey(source.fields, "qcost")
                reactive = Component("qcost of gen", source.id, source.fields["qcost"])
                add!(cost!(model, reactive, network.base * qg, weights.cost)) # priced per MVAr
            end
        end
        for (; source, pf) in dclines
            if haskey(source.fields, "cost")
                add!(cost!(model, source, pf, weights.cost))
            end
        end
    end
    for lines in (flows, dclines), line in lines
        add!(weights.loss * hours(line.source) * (line.pf + line.pt))
    end
    for (id, squared) in u
        add!(weights.voltage * network.buses[id].hours * (squared - 1.0)^2)
    end
    for (; source, value) in extras
        add!(weights.price * number(source, "price", 0) * value)
    end
    objective = isempty(total.terms) ? total.aff : total
    JuMP.@objective(model, Min, objective)
    return nothing
end

"The weighted cost of `power`. A piecewise-linear cost is the greatest of its lines."
function cost!(model, item, power, weight)
    c0, c1, c2, lines = read_cost(item)
    cost = weight * (c2 * power^2 + c1 * power + c0)
    isempty(lines) && return cost
    greatest = JuMP.@variable(model)
    for (slope, intercept) in lines
        line = weight * (slope * power + intercept)
        require!(model, "cost line", 1, NONNEGATIVE, greatest - line)
    end
    return cost + greatest
end

"The terms of degree 0, 1 and 2, and `(slope, intercept)` of each line."
function read_cost(item)
    haskey(item.fields, "cost") || refuse(item, "cost is missing")
    cost = Float64[value for value in item.fields["cost"]]
    lines = NTuple{2, Float64}[]
    for (slope, intercept) in get(item.fields, "cost_lines", ())
        push!(lines, (slope, intercept))
    end
    cost_model = number(item, "model")
    if cost_model == 1
        return 0.0, 0.0, 0.0, vcat(lines, lines_through(item, cost))
    end
    cost_model == 2 || refuse(item, "model must be 1 (piecewise linear) or 2 (polynomial)")
    terms = vcat(reverse(cost), zeros(3))
    all(iszero, terms[4:end]) || refuse(item, "a cost above degree 2 is not supported")
    terms[3] >= 0 || refuse(item, "a concave cost is not supported")
    return terms[1], terms[2], terms[3], lines
end

function lines_through(item, corners)
    power, cost = corners[1:2:end], corners[2:2:end]
    if length(cost) < 2 || length(power) != length(cost)
        refuse(item, "a piecewise-linear cost needs two or more points")
    end
    if allequal(power) && allequal(cost)
        # PowerModels' way to write a constant
        return [(0.0, cost[1])]
    end
    all(>(0), diff(power)) || refuse(item, "the points of its cost must rise in power")
    slope = diff(cost) ./ diff(power)
    if any(diff(slope) .< -1.0e-6 * maximum(abs, slope))
        refuse(item, "a piecewise-linear cost that is not convex is not supported")
    end
    return [(slope[k], cost[k] - slope[k] * power[k]) for k in eachindex(slope)]
end
