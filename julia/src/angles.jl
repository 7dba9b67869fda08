# Angle limits in convex form, and the envelope with its cycles.

"Whether a range of angles is a convex set of phasors."
is_wedge(lower, upper) = upper <= lower + pi

"The tightest angle limits of parallel branches, imposed on their leader."
function limit_angles!(rows, flow, parallel, buses)
    (; source, from, shift, shift_range) = flow.branch
    lower = maximum(f -> f.branch.from == from ? f.branch.angmin : -f.branch.angmax, parallel)
    upper = minimum(f -> f.branch.from == from ? f.branch.angmax : -f.branch.angmin, parallel)
    lower += shift - shift_range.high # a free shift widens them
    upper += shift - shift_range.low
    if haskey(source.fields, "wedge")
        isempty(source.fields["wedge"]) && return nothing
        lower, upper = numbers(source.fields["wedge"])
    elseif !(leads(flow, parallel) && is_wedge(lower, upper))
        return nothing
    end
    wedge!(rows, flow, lower - shift, upper - shift, buses)
    return nothing
end

"The two sides of a wedge that holds R + jM, and the two lifted cuts that keep it off the tip."
function wedge!(rows, flow, lower, upper, buses)
    (; u_from, u_to) = flow
    (; from, to, tap_range) = flow.branch
    R, M = series_product(flow)
    require!(rows, "angle limit", 1, NONNEGATIVE, cos(lower) * M - sin(lower) * R)
    require!(rows, "angle limit", 2, NONNEGATIVE, sin(upper) * R - cos(upper) * M)
    middle, half = (upper + lower) / 2, (upper - lower) / 2
    along = cos(middle) * R + sin(middle) * M
    low = (from = buses[from].vmin / tap_range.high, to = buses[to].vmin)
    high = (from = buses[from].vmax / tap_range.low, to = buses[to].vmax)
    sum_from, sum_to = low.from + high.from, low.to + high.to
    for (part, near, far) in ((3, high, low), (4, low, high))
        corner, opposite = near.from * near.to, far.from * far.to
        slopes = near.to * sum_to * u_from + near.from * sum_from * u_to
        plane = (slopes + corner * (opposite - corner)) / (sum_from * sum_to)
        require!(rows, "angle limit", part, NONNEGATIVE, along - cos(half) * plane)
    end
    return nothing
end

"The slopes of (16) and (17) against M, and the envelope's half width."
function envelope_lines(branch, buses, envelope, theta_max)
    half = deg2rad(theta_max) / 2
    k_lower, k_upper = 1.0, 1.0
    if envelope == "printed"
        k_lower = buses[branch.from].vmax * buses[branch.to].vmax / branch.tap
        k_upper = buses[branch.from].vmin * buses[branch.to].vmin / branch.tap
        k_upper > 0 || refuse(branch.source, "the printed envelope divides by a vmin of 0")
    end
    return 1 / (k_lower * cos(half)), 1 / (k_upper * cos(half)), tan(half) - half
end

"θ = θ_from - θ_to on each branch that lies on a cycle or has a limit that is no wedge."
function close_cycles!(rows, flows, network, cycles, envelope, theta_max)
    meshed = check_cycles(cycles, network.branches)
    theta = Dict{Int, Variable}()
    for flow in flows
        (; shift_range, angmin, angmax, source) = flow.branch
        limited = (isfinite(angmin) || isfinite(angmax)) && !is_wedge(angmin, angmax)
        slope_lower, slope_upper, delta = if haskey(source.fields, "envelope")
            numbers(source.fields["envelope"])
        elseif limited || source.id in meshed
            collect(envelope_lines(flow.branch, network.buses, envelope, theta_max))
        else
            continue
        end
        _, M = series_product(flow)
        θ = bounded!(rows, "angle range", limited ? (angmin, angmax) : (-Inf, Inf))
        k = 1 / max(delta, 1.0e-3) # rows in units of the width save up to half the iterations
        most, least = θ - shift_range.low, θ - shift_range.high
        require!(rows, "envelope", 1, NONNEGATIVE, k * (most - slope_lower * M + delta))  # (16)
        require!(rows, "envelope", 2, NONNEGATIVE, k * (slope_upper * M + delta - least)) # (17)
        theta[source.id] = θ
    end
    for cycle in cycles
        around = Term[only((direction * theta[id]).terms) for (id, direction) in cycle]
        require!(rows, "cycle", 1, ZERO, Linear(around, 0.0)) # (15)
    end
    return theta
end

"The branches that lie on the cycles, each of which must close."
function check_cycles(cycles, branches)
    ends = Dict(branch.source.id => (branch.from, branch.to) for branch in branches)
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
