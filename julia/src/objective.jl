# What is minimised: a weighted sum of cost (19), loss (18) and voltage deviation, and the
# prices of the extra variables.

function minimise!(rows, weights, network, u, gens, dclines, flows, extras)
    total = zero(JuMP.QuadExpr)
    add!(term) = add_to!(total, rows.model, term)
    if weights.cost > 0
        for (; source, pg, qg) in gens
            add_cost!(total, rows, source, pg, weights.cost)
            if haskey(source.fields, "qcost")
                # priced per MVAr
                reactive = Component("qcost of gen", source.id, source.fields["qcost"])
                add_cost!(total, rows, reactive, network.base * qg, weights.cost)
            end
        end
        for (; source, pf) in dclines
            haskey(source.fields, "cost") && add_cost!(total, rows, source, pf, weights.cost)
        end
    end
    for flow in flows
        (; pf, pt) = end_flows(flow)
        add!(weights.loss * hours(flow.branch.source) * (pf + pt))
    end
    for (; source, pf, pt) in dclines
        add!(weights.loss * hours(source) * (pf + pt))
    end
    for (bus, squared) in zip(network.buses, u)
        add_square!(total, rows.model, weights.voltage * bus.hours, squared - 1.0)
    end
    for (; source, value) in extras
        add!(weights.price * number(source, "price", 0) * value)
    end
    JuMP.set_objective(rows.model, MOI.MIN_SENSE, isempty(total.terms) ? total.aff : total)
    return nothing
end

function add_to!(total, model, term::Linear)
    JuMP.add_to_expression!(total, term.constant)
    for (weight, index) in term.terms
        iszero(weight) || JuMP.add_to_expression!(total, weight, JuMP.VariableRef(model, index))
    end
    return nothing
end

"Add weight · (a x + b)². A solver that needs a cone for the squares takes no weight of zero."
function add_square!(total, model, weight, term::Variable)
    iszero(weight) && return nothing
    (a, index), b = only(term.terms), term.constant
    x = JuMP.VariableRef(model, index)
    JuMP.add_to_expression!(total, weight * a^2, x, x)
    add_to!(total, model, weight * b * (2 * term - b))
    return nothing
end

"Add the weighted cost of `power`. A piecewise-linear cost is the greatest of its lines."
function add_cost!(total, rows, item, power, weight)
    c0, c1, c2, lines = read_cost(item)
    add_square!(total, rows.model, weight * c2, power)
    add_to!(total, rows.model, weight * (c1 * power + c0))
    isempty(lines) && return nothing
    greatest = variable!(rows)
    for (slope, intercept) in lines
        line = weight * (slope * power + intercept)
        require!(rows, "cost line", 1, NONNEGATIVE, greatest - line)
    end
    add_to!(total, rows.model, greatest)
    return nothing
end

"The terms of degree 0, 1 and 2, and `(slope, intercept)` of each line."
function read_cost(item)
    haskey(item.fields, "cost") || refuse(item, "cost is missing")
    cost = numbers(item.fields["cost"])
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
