# Variables and constraints. Each row has the name, sign, scale and place of its twin in Python's
# statement of the model, which checks the solution and proves a bound from the multipliers.

const Generator = @NamedTuple{source::Component, pg::Variable, qg::Variable}
const Extra = @NamedTuple{source::Component, value::Variable}

"As in PowerModels, all four flows count into the line."
struct DcLine
    source::Component
    pf::Variable
    qf::Variable
    pt::Variable
    qt::Variable
end

"P + jQ enters the series impedance r + jx, and l is its squared current."
struct Flow
    branch::Branch
    P::Variable
    Q::Variable
    l::Variable
    u_from::Variable # behind the tap
    u_to::Variable
end

"u = |V|², within (21)."
voltage!(rows, bus) = bounded!(rows, "voltage limit", (bus.vmin^2, bus.vmax^2))

function generators!(rows, gens, base)
    pg = [bounded!(rows, "output limit", limits(gen, "pmin", "pmax")) for gen in gens]
    qg = [bounded!(rows, "output limit", limits(gen, "qmin", "qmax")) for gen in gens]
    for (k, gen) in enumerate(gens), (lower, a, b, upper) in pq_limits(gen, base)
        between!(rows, "pq limit", lower, a * pg[k] + b * qg[k], upper)
    end
    return Generator[(source = gen, pg = pg[k], qg = qg[k]) for (k, gen) in enumerate(gens)]
end

function dcline!(rows, line)
    pf = bounded!(rows, "DC line limit", limits(line, "pminf", "pmaxf"))
    pt = bounded!(rows, "DC line limit", limits(line, "pmint", "pmaxt"))
    qf = bounded!(rows, "DC line limit", limits(line, "qminf", "qmaxf"))
    qt = bounded!(rows, "DC line limit", limits(line, "qmint", "qmaxt"))
    loss0, loss1 = number(line, "loss0", 0), number(line, "loss1", 0)
    require!(rows, "DC line loss", 1, ZERO, loss0 + loss1 * pf - pf - pt)
    return DcLine(line, pf, qf, pt, qt)
end

"A variable that injects p + jq times its value into a bus, and costs its price."
function extra!(rows, item)
    return (source = item, value = bounded!(rows, "extra limit", limits(item, "lower", "upper")))
end

"The squared voltage behind a branch's tap."
function behind_tap!(rows, branch, u)
    (; low, high) = branch.tap_range
    low < high || return u / branch.tap^2
    tapped = variable!(rows)
    require!(rows, "tap limit", 1, NONNEGATIVE, tapped - u / high^2)
    require!(rows, "tap limit", 2, NONNEGATIVE, u / low^2 - tapped)
    return tapped
end

function branch_flow!(rows, branch, u)
    (; r, x, scale) = branch
    P, Q, l = scale * variable!(rows), scale * variable!(rows), scale^2 * variable!(rows)
    u_from, u_to = behind_tap!(rows, branch, u[branch.from]), u[branch.to]
    drop = 2 * (r * P + x * Q) - (r^2 + x^2) * l
    require!(rows, "voltage drop", 1, ZERO, u_from - drop - u_to) # (9)
    return Flow(branch, P, Q, l, u_from, u_to)
end

"The power into the branch at its two ends."
function end_flows(flow)
    (; P, Q, l, u_from, u_to) = flow
    (; r, x, y_from, y_to) = flow.branch
    return (
        pf = P + real(y_from) * u_from,
        qf = Q - imag(y_from) * u_from,
        pt = r * l - P + real(y_to) * u_to,
        qt = x * l - Q - imag(y_to) * u_to,
    )
end

"R and M of (6): R + jM is the voltage behind the tap times conj(V_to)."
function series_product(flow)
    (; P, Q, u_from), (; r, x) = flow, flow.branch
    return u_from - r * P - x * Q, x * P - r * Q
end

"The real and imaginary parts of V_from conj(V_to)."
function voltage_product(flow)
    (R, M), (; tap, shift) = series_product(flow), flow.branch
    return tap * (cos(shift) * R - sin(shift) * M), tap * (sin(shift) * R + cos(shift) * M)
end

"(11) and (12). Each row is supply less load, so its multiplier is the price of that load."
function balance_buses!(rows, network, u, gens, dclines, flows, extras)
    n = length(network.buses)
    balance = block!(rows, "power balance", 1, ZERO, 2 * n)
    function inject!(item, key, p, q)
        id = bus_of(item, key)
        haskey(network.position, id) || refuse(item, "bus $id is not in service")
        add_to_row!(balance, network.position[id], p)
        add_to_row!(balance, network.position[id] + n, q)
        return nothing
    end
    function withdraw!(line, ends)
        inject!(line, "f_bus", -ends.pf, -ends.qf)
        inject!(line, "t_bus", -ends.pt, -ends.qt)
        return nothing
    end
    foreach(gen -> inject!(gen.source, "gen_bus", gen.pg, gen.qg), gens)
    foreach(flow -> withdraw!(flow.branch.source, end_flows(flow)), flows)
    foreach(line -> withdraw!(line.source, line), dclines)
    for shunt in network.shunts
        squared = u[network.position[bus_of(shunt, "shunt_bus")]]
        inject!(shunt, "shunt_bus", -number(shunt, "gs") * squared, number(shunt, "bs") * squared)
    end
    for (; source, value) in extras
        power = complex(number(source, "p", 0), number(source, "q", 0))
        iszero(power) || inject!(source, "bus", real(power) * value, imag(power) * value)
    end
    return balance
end

const FLOW_LIMITS = ("apparent", "current", "active")

"A rating, which the extra variable `overload` may raise. It limits `usual`, or what it names."
function limit_flow!(rows, flow, usual, buses, u, extras)
    (; P, Q, l, u_from, u_to, branch) = flow
    (; r, x, rating, overload, tap_range) = branch
    isfinite(rating) || return nothing
    flow_limit = something(get(branch.source.fields, "flow_limit", nothing), usual)
    flow_limit in FLOW_LIMITS || refuse(branch.source, "flow_limit must be one of $FLOW_LIMITS")
    0 <= overload <= length(extras) || refuse(branch.source, "there is no extra $overload")
    excess = overload == 0 ? Linear(0.0) : extras[overload].value / rating
    is_plain = overload == 0 && tap_range.low == tap_range.high
    # The flow into the branch, then the flow into the series impedance, at one end.
    # Parts 1 and 2 are the plain currents. Each end then has two of active power and one of cones.
    function limit_end!(k, at, p, q, series_p, series_q, u_end, y, tap)
        if flow_limit == "apparent"
            require_cone!(rows, "flow limit", 3 * k + 2, (1.0 + excess, p / rating, q / rating))
        elseif flow_limit == "active"
            require!(rows, "flow limit", 3 * k, NONNEGATIVE, 1.0 + excess + p / rating)
            require!(rows, "flow limit", 3 * k + 1, NONNEGATIVE, 1.0 + excess - p / rating)
        elseif is_plain
            squared = l + abs2(y) * u_end + 2 * (real(y) * series_p - imag(y) * series_q)
            require!(rows, "flow limit", k, NONNEGATIVE, 1.0 - squared / (tap * rating)^2)
        else
            # |S| ≤ (1 + excess) |V| is not convex. |V| is below its tangent and below vmax.
            allowed = (u[at] + 1.0) / 2 + buses[at].vmax * excess
            require_cone!(rows, "flow limit", 3 * k + 2, (allowed, p / rating, q / rating))
        end
        return nothing
    end
    (; pf, qf, pt, qt) = end_flows(flow)
    limit_end!(1, branch.from, pf, qf, P, Q, u_from, branch.y_from, branch.tap)
    limit_end!(2, branch.to, pt, qt, r * l - P, x * l - Q, u_to, branch.y_to, 1.0)
    return nothing
end

"For each branch, all that join its buses, led by the one of least impedance."
function parallel_sets(flows)
    sets = Dict{Tuple{Int, Int}, Vector{Flow}}()
    for flow in flows
        push!(get!(Vector{Flow}, sets, pair_of(flow.branch)), flow)
    end
    for set in values(sets)
        sort!(set; by = flow -> (hypot(flow.branch.r, flow.branch.x), flow.branch.source.id))
    end
    return [sets[pair_of(flow.branch)] for flow in flows]
end

"A branch with a free tap or shift stands alone, under a pair that no two buses make."
function pair_of(branch)
    (; source, tap_range, shift_range) = branch
    is_free = tap_range.low < tap_range.high || shift_range.low < shift_range.high
    return is_free ? (source.id, source.id) : minmax(branch.from, branch.to)
end

leads(flow, parallel) = flow.branch.source.id == first(parallel).branch.source.id

"(14), P² + Q² ≤ u l. Parallel branches share V_from conj(V_to), and with it one cone."
function relax_current!(rows, flow, parallel)
    (; P, Q, l, u_from), (; r, x, from, scale) = flow, flow.branch
    leader = first(parallel)
    if leads(flow, parallel) || hypot(leader.branch.r, leader.branch.x) == 0
        current, p, q = l / scale^2, P / scale, Q / scale
        require_cone!(rows, "cone", 1, (u_from + current, u_from - current, 2 * p, 2 * q))
    end
    if !leads(flow, parallel)
        (wr, wi), (shared_wr, shared_wi) = voltage_product(flow), voltage_product(leader)
        turn = from == leader.branch.from ? 1.0 : -1.0
        size = clamp(hypot(r, x) * scale, 1.0e-3, 1.0)
        require!(rows, "parallel tie", 1, ZERO, (wr - shared_wr) / size)
        require!(rows, "parallel tie", 2, ZERO, (wi - turn * shared_wi) / size)
    end
    return nothing
end

"Each link holds a weighted sum of quantities, of any islands, between two limits."
function add_links!(rows, links, network, u, magnitudes, gens, flows, extras)
    isempty(links) && return nothing
    quantities = Dict{Tuple{String, Int}, Linear}()
    for (bus, squared) in zip(network.buses, u)
        quantities["w", bus.source.id] = squared
    end
    for (k, vm) in magnitudes
        quantities["vm", network.buses[k].source.id] = vm
    end
    for (; source, value) in extras
        quantities["extra", source.id] = value
    end
    for (; source, pg, qg) in gens
        quantities["pg", source.id], quantities["qg", source.id] = pg, qg
    end
    for flow in flows, (name, power) in zip(("pf", "qf", "pt", "qt"), end_flows(flow))
        quantities[name, flow.branch.source.id] = power
    end
    for link in links
        haskey(link.fields, "terms") || refuse(link, "terms is missing")
        terms = Term[]
        for (quantity, id, weight) in link.fields["terms"]
            haskey(quantities, (quantity, id)) || refuse(link, "there is no $quantity of $id")
            append!(terms, (Float64(weight) * quantities[quantity, id]).terms)
        end
        lower, upper = limits(link, "lower", "upper")
        name::String = get(link.fields, "name", "link")
        between!(rows, name, lower, Linear(terms, 0.0), upper)
    end
    return nothing
end
