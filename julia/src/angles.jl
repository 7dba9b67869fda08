# Angle limits in convex form, and the envelope with its cycles.

"Whether a range of angles is a convex set of phasors."
is_wedge(lower, upper) = upper <= lower + pi

"The tightest angle limits of parallel branches, imposed on their leader."
function limit_angles!(model, flow, parallel, buses)
    lower = maximum(b -> b.from == flow.from ? b.angmin : -b.angmax, parallel)
    upper = minimum(b -> b.from == flow.from ? b.angmax : -b.angmin, parallel)
    lower += flow.shift - flow.shift_range.high # a free shift widens them
    upper += flow.shift - flow.shift_range.low
    derived = (leads(flow, parallel) && is_wedge(lower, upper)) ? [lower, upper] : Float64[]
    wedge = get(flow.source.fields, "wedge", derived)
    isempty(wedge) || wedge!(model, flow, wedge[1] - flow.shift, wedge[2] - flow.shift, buses)
    return nothing
end

"The two sides of a wedge that holds R + jM, and the two lifted cuts that keep it off the tip."
function wedge!(model, flow, lower, upper, buses)
    (; R, M, u_from, u_to, from, to, tap_range) = flow
    require!(model, "angle limit", 1, NONNEGATIVE, cos(lower) * M - sin(lower) * R)
    require!(model, "angle limit", 2, NONNEGATIVE, sin(upper) * R - cos(upper) * M)
    middle, half = (upper + lower) / 2, (upper - lower) / 2
    along = cos(middle) * R + sin(middle) * M
    low = (from = buses[from].vmin / tap_range.high, to = buses[to].vmin)
    high = (from = buses[from].vmax / tap_range.low, to = buses[to].vmax)
    sum_from, sum_to = low.from + high.from, low.to + high.to
    for (part, near, far) in ((3, high, low), (4, low, high))
        corner, opposite = near.from * near.to, far.from * far.to
        slopes = near.to * sum_to * u_from + near.from * sum_from * u_to
        plane = (slopes + corner * (opposite - corner)) / (sum_from * sum_to)
        require!(model, "angle limit", part, NONNEGATIVE, along - cos(half) * plane)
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
        (; M, shift_range, angmin, angmax, source) = flow
        limited = (isfinite(angmin) || isfinite(angmax)) && !is_wedge(angmin, angmax)
        lines = get(source.fields, "envelope", nothing)
        if lines === nothing
            (limited || source.id in meshed) || continue
            lines = envelope_lines(flow, buses, envelope, theta_max)
        end
        slope_lower, slope_upper, delta = lines
        θ = bounded!(model, "angle range", limited ? (angmin, angmax) : (-Inf, Inf))
        k = 1 / max(delta, 1.0e-3) # rows in units of the width save up to half the iterations
        most, least = θ - shift_range.low, θ - shift_range.high
        require!(model, "envelope", 1, NONNEGATIVE, k * (most - slope_lower * M + delta))  # (16)
        require!(model, "envelope", 2, NONNEGATIVE, k * (slope_upper * M + delta - least)) # (17)
        theta[source.id] = θ
    end
    for cycle in cycles
        around = zero(JuMP.AffExpr)
        for (id, direction) in cycle
            JuMP.add_to_expression!(around, Float64(direction), theta[id])
        end
        require!(model, "cycle", 1, ZERO, around) # (15)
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
