# Variables and constraints. Each row has the scale of its twin in Python's
# `model/cone/branch_flow.py`, because Python holds the solution to that file's residuals.

"Limits that may be infinite. Equal ones become an equation, which has an interior."
function between!(model, lower, expression, upper)
    if lower == upper
        JuMP.@constraint(model, expression == lower)
        return nothing
    end
    if lower > -Inf
        JuMP.@constraint(model, expression >= lower)
    end
    if upper < Inf
        JuMP.@constraint(model, expression <= upper)
    end
    return nothing
end

function bounded!(model, (lower, upper))
    variable = JuMP.@variable(model)
    between!(model, lower, variable, upper)
    return variable
end

"u = |V|², within (21)."
voltage!(model, bus) = bounded!(model, (bus.vmin^2, bus.vmax^2))

function generator!(model, gen, base)
    pg = bounded!(model, limits(gen, "pmin", "pmax"))
    qg = bounded!(model, limits(gen, "qmin", "qmax"))
    for (lower, a, b, upper) in pq_limits(gen, base)
        between!(model, lower, a * pg + b * qg, upper)
    end
    return (source = gen, pg = pg, qg = qg)
end

"As in PowerModels, all four flows count into the line."
function dcline!(model, line)
    pf = bounded!(model, limits(line, "pminf", "pmaxf"))
    pt = bounded!(model, limits(line, "pmint", "pmaxt"))
    qf = bounded!(model, limits(line, "qminf", "qmaxf"))
    qt = bounded!(model, limits(line, "qmint", "qmaxt"))
    loss0, loss1 = number(line, "loss0", 0), number(line, "loss1", 0)
    JuMP.@constraint(model, pf + pt == loss0 + loss1 * pf)
    return (source = line, pf = pf, qf = qf, pt = pt, qt = qt)
end

"P + jQ enters the series impedance r + jx, and l is its squared current."
function branch_flow!(model, branch, u)
    (; r, x, y_from, y_to, tap, shift, scale) = branch
    P = scale * JuMP.@variable(model)
    Q = scale * JuMP.@variable(model)
    l = scale^2 * JuMP.@variable(model)
    u_from = u[branch.from] / tap^2 # behind the tap
    u_to = u[branch.to]
    JuMP.@constraint(model, u_to == u_from - 2 * (r * P + x * Q) + (r^2 + x^2) * l) # (9)
    R = u_from - r * P - x * Q                                                      # (6)
    M = x * P - r * Q
    return (;
        branch...,
        P,
        Q,
        l,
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

"(11) and (12). With the load on the right, a row's dual is the price of that load."
function balance_buses!(model, network, u, gens, dclines, flows)
    net_p = Dict(id => zero(JuMP.AffExpr) for id in keys(u))
    net_q = Dict(id => zero(JuMP.AffExpr) for id in keys(u))
    demand = Dict(id => complex(0.0) for id in keys(u))
    function inject!(id, p, q)
        JuMP.add_to_expression!(net_p[id], p)
        JuMP.add_to_expression!(net_q[id], q)
        return nothing
    end
    for gen in gens
        inject!(bus_of(gen.source, "gen_bus"), gen.pg, gen.qg)
    end
    for lines in (flows, dclines), line in lines
        inject!(bus_of(line.source, "f_bus"), -line.pf, -line.qf)
        inject!(bus_of(line.source, "t_bus"), -line.pt, -line.qt)
    end
    for shunt in network.shunts
        at = bus_of(shunt, "shunt_bus")
        inject!(at, -number(shunt, "gs") * u[at], number(shunt, "bs") * u[at])
    end
    for load in network.loads
        demand[bus_of(load, "load_bus")] += complex(number(load, "pd"), number(load, "qd"))
    end
    balance = Dict{Int, Any}()
    for id in keys(u)
        active = JuMP.@constraint(model, net_p[id] == real(demand[id]))
        reactive = JuMP.@constraint(model, net_q[id] == imag(demand[id]))
        balance[id] = (p = active, q = reactive)
    end
    return balance
end

function limit_flow!(model, flow, flow_limit)
    (; r, x, P, Q, l, rating) = flow
    isfinite(rating) || return nothing
    # The flow into the branch, then the flow into the series impedance, at each end.
    ends = (
        (flow.pf, flow.qf, P, Q, flow.u_from, flow.y_from, flow.tap),
        (flow.pt, flow.qt, r * l - P, x * l - Q, flow.u_to, flow.y_to, 1.0),
    )
    for (p, q, series_p, series_q, u, y, tap) in ends
        if flow_limit == "apparent"
            cone = JuMP.AffExpr[1.0, p / rating, q / rating]
            JuMP.@constraint(model, cone in JuMP.SecondOrderCone())
        elseif flow_limit == "active"
            between!(model, -1.0, p / rating, 1.0)
        else
            squared = l + abs2(y) * u + 2 * (real(y) * series_p - imag(y) * series_q)
            between!(model, -Inf, squared / (tap * rating)^2, 1.0)
        end
    end
    return nothing
end

"The branches of each pair of buses, led by the one of least impedance."
function parallel_sets(flows)
    sets = Dict{Tuple{Int, Int}, Vector{Any}}()
    for flow in flows
        push!(get!(sets, minmax(flow.from, flow.to), Any[]), flow)
    end
    order = flow -> (hypot(flow.r, flow.x), flow.source.id)
    return [sort(set; by = order) for set in values(sets)]
end

"(14), P² + Q² ≤ u l. Parallel branches share V_from conj(V_to), and with it one cone."
function relax_currents!(model, parallel)
    leader = first(parallel)
    for (k, flow) in enumerate(parallel)
        (; P, Q, l, u_from, scale) = flow
        if k == 1 || hypot(leader.r, leader.x) == 0
            current = l / scale^2
            cone = JuMP.AffExpr[u_from + current, u_from - current, 2 * P / scale, 2 * Q / scale]
            JuMP.@constraint(model, cone in JuMP.SecondOrderCone())
        end
        if k > 1
            turn = flow.from == leader.from ? 1.0 : -1.0
            reach = clamp(hypot(flow.r, flow.x) * scale, 1.0e-3, 1.0)
            JuMP.@constraint(model, (flow.wr - leader.wr) / reach == 0)
            JuMP.@constraint(model, (flow.wi - turn * leader.wi) / reach == 0)
        end
    end
    return nothing
end

"Whether a range of angles is a convex set of phasors."
is_wedge(lower, upper) = upper <= lower + pi

"The tightest angle limits of parallel branches, imposed on their leader."
function limit_angles!(model, parallel, buses, u)
    leader = first(parallel)
    lower = maximum(b -> b.from == leader.from ? b.angmin : -b.angmax, parallel)
    upper = minimum(b -> b.from == leader.from ? b.angmax : -b.angmin, parallel)
    for (k, flow) in enumerate(parallel)
        derived = (k == 1 && is_wedge(lower, upper)) ? [lower, upper] : Float64[]
        wedge = get(flow.source.fields, "wedge", derived)
        isempty(wedge) || wedge!(model, flow, wedge[1], wedge[2], buses, u)
    end
    return nothing
end

"The wedge's two sides, and the two lifted cuts that keep V_from conj(V_to) off its tip."
function wedge!(model, flow, lower, upper, buses, u)
    (; wr, wi, from, to) = flow
    JuMP.@constraint(model, cos(lower) * wi >= sin(lower) * wr)
    JuMP.@constraint(model, cos(upper) * wi <= sin(upper) * wr)
    middle, half = (upper + lower) / 2, (upper - lower) / 2
    along = cos(middle) * wr + sin(middle) * wi
    low = (from = buses[from].vmin, to = buses[to].vmin)
    high = (from = buses[from].vmax, to = buses[to].vmax)
    sum_from, sum_to = low.from + high.from, low.to + high.to
    for (near, far) in ((high, low), (low, high))
        corner, opposite = near.from * near.to, far.from * far.to
        slopes = near.to * sum_to * u[from] + near.from * sum_from * u[to]
        plane = (slopes + corner * (opposite - corner)) / (sum_from * sum_to)
        JuMP.@constraint(model, along >= cos(half) * plane)
    end
    return nothing
end

"The slopes of (16) and (17) against M, and the envelope's half width."
function envelope_lines(flow, buses, envelope, theta_max)
    half = deg2rad(theta_max) / 2
    k_lower, k_upper = 1.0, 1.0
    if envelope == "printed"
        k_lower = buses[flow.from].vmax * buses[flow.to].vmax / flow.tap
        k_upper = buses[flow.from].vmin * buses[flow.to].vmin / flow.tap
        k_upper > 0 || refuse(flow.source, "the printed envelope divides by a vmin of 0")
    end
    return 1 / (k_lower * cos(half)), 1 / (k_upper * cos(half)), tan(half) - half
end

"θ = θ_from - θ_to on each branch that lies on a cycle or has a limit that is no wedge."
function close_cycles!(model, flows, buses, cycles, envelope, theta_max)
    meshed = check_cycles(cycles, flows)
    theta = Dict{Int, JuMP.VariableRef}()
    for flow in flows
        (; M, shift, angmin, angmax, source) = flow
        limited = (isfinite(angmin) || isfinite(angmax)) && !is_wedge(angmin, angmax)
        lines = get(source.fields, "envelope", nothing)
        if lines === nothing
            (limited || source.id in meshed) || continue
            lines = envelope_lines(flow, buses, envelope, theta_max)
        end
        slope_lower, slope_upper, delta = lines
        θ = bounded!(model, limited ? (angmin, angmax) : (-Inf, Inf))
        k = 1 / max(delta, 1.0e-3) # rows in units of the width save up to half the iterations
        JuMP.@constraint(model, k * (θ - shift) >= k * (slope_lower * M - delta)) # (16)
        JuMP.@constraint(model, k * (θ - shift) <= k * (slope_upper * M + delta)) # (17)
        theta[source.id] = θ
    end
    for cycle in cycles
        around = zero(JuMP.AffExpr)
        for (id, direction) in cycle
            JuMP.add_to_expression!(around, Float64(direction), theta[id])
        end
        JuMP.@constraint(model, around == 0) # (15)
    end
    return theta
end

"The branches that lie on the cycles, each of which must close."
function check_cycles(cycles, flows)
    ends = Dict(flow.source.id => (flow.from, flow.to) for flow in flows)
    meshed = Set{Int}()
    for (k, cycle) in enumerate(cycles)
        left, reached = Int[], Int[]
        for (id, direction) in cycle
            haskey(ends, id) || refuse("cycle $k: branch $id is not in service")
            direction in (1, -1) || refuse("cycle $k: a direction must be 1 or -1")
            push!(left, ends[id][direction == 1 ? 1 : 2])
            push!(reached, ends[id][direction == 1 ? 2 : 1])
            push!(meshed, id)
        end
        sort(left) == sort(reached) || refuse("cycle $k does not close; check its directions")
    end
    return meshed
end
