# Variables and constraints. Each row has the name, sign, scale and place of its twin in Python's
# `model/cone/branch_flow.py`, which checks the solution and proves a bound from the multipliers.

"u = |V|², within (21)."
voltage!(model, bus) = bounded!(model, "voltage limit", (bus.vmin^2, bus.vmax^2))

function generators!(model, gens, base)
    pg = [bounded!(model, "output limit", limits(gen, "pmin", "pmax")) for gen in gens]
    qg = [bounded!(model, "output limit", limits(gen, "qmin", "qmax")) for gen in gens]
    for (k, gen) in enumerate(gens), (lower, a, b, upper) in pq_limits(gen, base)
        between!(model, "pq limit", lower, a * pg[k] + b * qg[k], upper)
    end
    return [(source = gen, pg = pg[k], qg = qg[k]) for (k, gen) in enumerate(gens)]
end

"As in PowerModels, all four flows count into the line."
function dcline!(model, line)
    pf = bounded!(model, "DC line limit", limits(line, "pminf", "pmaxf"))
    pt = bounded!(model, "DC line limit", limits(line, "pmint", "pmaxt"))
    qf = bounded!(model, "DC line limit", limits(line, "qminf", "qmaxf"))
    qt = bounded!(model, "DC line limit", limits(line, "qmint", "qmaxt"))
    loss0, loss1 = number(line, "loss0", 0), number(line, "loss1", 0)
    require!(model, "DC line loss", 1, ZERO, loss0 + loss1 * pf - pf - pt)
    return (source = line, pf = pf, qf = qf, pt = pt, qt = qt)
end

"The squared voltage behind a branch's tap."
function behind_tap!(model, branch, u)
    (; low, high) = branch.tap_range
    low < high || return u / branch.tap^2
    tapped = JuMP.@variable(model)
    require!(model, "tap limit", 1, NONNEGATIVE, tapped - u / high^2)
    require!(model, "tap limit", 2, NONNEGATIVE, u / low^2 - tapped)
    return 1.0 * tapped
end

"P + jQ enters the series impedance r + jx, and l is its squared current."
function branch_flow!(model, branch, u)
    (; r, x, y_from, y_to, tap, shift, scale) = branch
    P = scale * JuMP.@variable(model)
    Q = scale * JuMP.@variable(model)
    l = scale^2 * JuMP.@variable(model)
    u_from = behind_tap!(model, branch, u[branch.from])
    u_to = u[branch.to]
    drop = 2 * (r * P + x * Q) - (r^2 + x^2) * l
    require!(model, "voltage drop", 1, ZERO, u_from - drop - u_to) # (9)
    R = u_from - r * P - x * Q                                     # (6)
    M = x * P - r * Q
    return (;
        branch...,
        P,
        Q,
        l,
        R,
        M,
        u_from,
        u_to,
        wr = tap * (cos(shift) * R - sin(shift) * M), # wr + j wi = V_from conj(V_to)
        wi = tap * (sin(shift) * R + cos(shift) * M),
        pf = P + real(y_from) * u_from,
        qf = Q - imag(y_from) * u_from,
        pt = r * l - P + real(y_to) * u_to,
        qt = x * l - Q - imag(y_to) * u_to,
    )
end

"(11) and (12). Each row is supply less load, so its multiplier is the price of that load."
function balance_buses!(model, network, u, gens, dclines, flows, extras)
    net_p = Dict(id => zero(JuMP.AffExpr) for id in keys(u))
    net_q = Dict(id => zero(JuMP.AffExpr) for id in keys(u))
    function inject!(item, key, p, q)
        at = bus_of(item, key)
        haskey(u, at) || refuse(item, "bus $at is not in service")
        JuMP.add_to_expression!(net_p[at], p)
        JuMP.add_to_expression!(net_q[at], q)
        return nothing
    end
    for gen in gens
        inject!(gen.source, "gen_bus", gen.pg, gen.qg)
    end
    for lines in (flows, dclines), line in lines
        inject!(line.source, "f_bus", -line.pf, -line.qf)
        inject!(line.source, "t_bus", -line.pt, -line.qt)
    end
    for shunt in network.shunts
        squared = u[bus_of(shunt, "shunt_bus")]
        inject!(shunt, "shunt_bus", -number(shunt, "gs") * squared, number(shunt, "bs") * squared)
    end
    for load in network.loads
        inject!(load, "load_bus", -number(load, "pd"), -number(load, "qd"))
    end
    for (; source, value) in extras
        power = complex(number(source, "p", 0), number(source, "q", 0))
        iszero(power) || inject!(source, "bus", real(power) * value, imag(power) * value)
    end
    balance = Dict{Int, Any}()
    for id in network.bus_ids
        active = require!(model, "power balance", 1, ZERO, net_p[id])
        reactive = require!(model, "power balance", 2, ZERO, net_q[id])
        balance[id] = (p = active, q = reactive)
    end
    return balance
end

"A rating, which the extra variable `overload` may raise."
function limit_flow!(model, flow, flow_limit, buses, u, extras)
    (; r, x, P, Q, l, rating, overload) = flow
    isfinite(rating) || return nothing
    0 <= overload <= length(extras) || refuse(flow.source, "there is no extra $overload")
    excess = overload == 0 ? 0.0 : extras[overload].value / rating
    is_plain = overload == 0 && flow.tap_range.low == flow.tap_range.high
    # The flow into the branch, then the flow into the series impedance, at each end.
    ends = (
        (1, flow.from, flow.pf, flow.qf, P, Q, flow.u_from, flow.y_from, flow.tap),
        (2, flow.to, flow.pt, flow.qt, r * l - P, x * l - Q, flow.u_to, flow.y_to, 1.0),
    )
    for (k, at, p, q, series_p, series_q, u_end, y, tap) in ends
        if flow_limit == "apparent"
            require!(model, "flow limit", k, SECOND_ORDER, 1.0 + excess, p / rating, q / rating)
        elseif flow_limit == "active"
            require!(model, "flow limit", 2 * k - 1, NONNEGATIVE, 1.0 + excess + p / rating)
            require!(model, "flow limit", 2 * k, NONNEGATIVE, 1.0 + excess - p / rating)
        elseif is_plain
            squared = l + abs2(y) * u_end + 2 * (real(y) * series_p - imag(y) * series_q)
            require!(model, "flow limit", k, NONNEGATIVE, 1.0 - squared / (tap * rating)^2)
        else
            # |S| ≤ (1 + excess) |V| is not convex. |V| is below its tangent and below vmax.
            allowed = (u[at] + 1.0) / 2 + buses[at].vmax * excess
            require!(model, "flow limit", 2 + k, SECOND_ORDER, allowed, p / rating, q / rating)
        end
    end
    return nothing
end

"For each branch, all that join its buses, led by the one of least impedance."
function parallel_sets(flows)
    sets = Dict{Tuple{Int, Int}, Vector{Any}}()
    for flow in flows
        push!(get!(sets, pair_of(flow), Any[]), flow)
    end
    for set in values(sets)
        sort!(set; by = flow -> (hypot(flow.r, flow.x), flow.source.id))
    end
    return [sets[pair_of(flow)] for flow in flows]
end

"A branch with a free tap or shift stands alone, under a pair that no two buses make."
function pair_of(flow)
    (; source, tap_range, shift_range) = flow
    is_free = tap_range.low < tap_range.high || shift_range.low < shift_range.high
    return is_free ? (source.id, source.id) : minmax(flow.from, flow.to)
end

leads(flow, parallel) = flow.source.id == first(parallel).source.id

"(14), P² + Q² ≤ u l. Parallel branches share V_from conj(V_to), and with it one cone."
function relax_current!(model, flow, parallel)
    (; P, Q, l, u_from, scale) = flow
    leader = first(parallel)
    if leads(flow, parallel) || hypot(leader.r, leader.x) == 0
        current, p, q = l / scale^2, P / scale, Q / scale
        require!(model, "cone", 1, SECOND_ORDER, u_from + current, u_from - current, 2 * p, 2 * q)
    end
    if !leads(flow, parallel)
        turn = flow.from == leader.from ? 1.0 : -1.0
        reach = clamp(hypot(flow.r, flow.x) * scale, 1.0e-3, 1.0)
        require!(model, "parallel tie", 1, ZERO, (flow.wr - leader.wr) / reach)
        require!(model, "parallel tie", 2, ZERO, (flow.wi - turn * leader.wi) / reach)
    end
    return nothing
end
