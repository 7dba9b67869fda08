# Reading PowerModels network data, and refusing what the model cannot represent.

"One entry of a PowerModels table, with what an error message needs to name it."
struct Component
    kind::String
    id::Int
    fields::Dict{String, Any}
end

const Range = @NamedTuple{low::Float64, high::Float64}

struct Bus
    source::Component
    vmin::Float64
    vmax::Float64
    hours::Float64
end

"From bus, ideal transformer, shunt, series impedance, shunt, to bus."
struct Branch
    source::Component
    from::Int # a position in the network's buses
    to::Int
    r::Float64
    x::Float64
    y_from::ComplexF64
    y_to::ComplexF64
    tap::Float64
    shift::Float64
    tap_range::Range
    shift_range::Range
    overload::Int
    rating::Float64
    angmin::Float64
    angmax::Float64
    scale::Float64
end

"What is in service, each kind in the order of its indices."
struct Network
    base::Float64
    buses::Vector{Bus}
    position::Dict{Int, Int} # of each bus number
    loads::Vector{Component}
    shunts::Vector{Component}
    gens::Vector{Component}
    dclines::Vector{Component}
    branches::Vector{Branch}
end

refuse(reason::AbstractString) = throw(ArgumentError(reason))
refuse(item::Component, reason::AbstractString) = refuse("$(item.kind) $(item.id): $reason")

"A field as a number. Without a default it must be present."
function number(item::Component, key, default = nothing)
    value = get(item.fields, key, nothing)
    value isa Float64 && !isnan(value) && return value
    value isa Int && return Float64(value)
    value === nothing && default !== nothing && return Float64(default)
    (value isa Real && !isnan(value)) || refuse(item, "$key must be a number")
    return Float64(value)::Float64
end

numbers(list) = Float64[value for value in list]::Vector{Float64}

"A pair of limits, which must be present. `nothing`, JSON's null, is no limit."
function limits(item::Component, lower, upper)
    for key in (lower, upper)
        haskey(item.fields, key) || refuse(item, "$key is missing")
    end
    return number(item, lower, -Inf), number(item, upper, Inf)
end

bus_of(item::Component, key) = Int(number(item, key))

"How long a bus's voltage or a line's loss counts in the objective."
function hours(item::Component)
    value = number(item, "hours", 1)
    value >= 0 || refuse(item, "hours must not be negative")
    return value
end

"The range of a tap or a shift, which without one stays at its present value."
function range_of(item::Component, key, present)
    haskey(item.fields, key) || return (low = present, high = present)
    low, high = numbers(item.fields[key])
    low <= present <= high || refuse(item, "$key must hold the present value")
    return (low = low, high = high)
end

"The entries of a list, numbered from 1."
function listed(kind, list)::Vector{Component}
    return Component[Component(kind, k, fields) for (k, fields) in enumerate(list)]
end

function components(data, kind)
    table::Dict{String, Any} = get(data, kind, Dict{String, Any}())
    items = Component[Component(kind, parse(Int, key), fields) for (key, fields) in table]
    return sort!(items; by = item -> item.id)
end

"The components that are switched on and whose buses, named by `ends`, are in service."
function in_service(data, position, kind, status, ends)
    items = filter(item -> number(item, status, 1) != 0, components(data, kind))
    for item in items, key in ends
        id = bus_of(item, key)
        is_known = haskey(position, id) || haskey(data["bus"], string(id))
        is_known || refuse(item, "there is no bus $id")
    end
    return filter(item -> all(key -> haskey(position, bus_of(item, key)), ends), items)
end

# Each table, with the flags that take one of its components out of the network when zero.
const UNSUPPORTED = (
    "storage" => ["status"],
    "switch" => ["status", "state"],
    "ne_branch" => ["br_status"],
    "convdc" => ["status"],
    "branchdc" => ["status"],
)

function check_supported(data)
    for key in ("nw", "it", "time_series", "conductor_ids")
        haskey(data, key) && refuse("data with \"$key\" is not supported; pass one network")
    end
    for key in ("constraint", "reserve")
        isempty(get(data, key, ())) || refuse("\"$key\" is not supported; pass links")
    end
    unsupported = get(data, "unsupported", ())
    isempty(unsupported) || refuse("the data lists as \"unsupported\": $(join(unsupported, "; "))")
    get(data, "conductors", 1) == 1 || refuse("several conductors are not supported")
    get(data, "per_unit", false) || refuse("the data must be per unit")
    for key in ("baseMVA", "bus", "gen", "branch")
        haskey(data, key) || refuse("the data has no \"$key\"")
    end
    for (kind, flags) in UNSUPPORTED, item in components(data, kind)
        if all(flag -> number(item, flag, 1) != 0, flags)
            refuse(item, "not supported; remove it or set $(first(flags)) to 0")
        end
    end
    return nothing
end

# The keys by which PowerModels and cycleopf let a control move, if they are asked to.
const RANGES = (
    ("branch", "tm_min", "tm_max"),
    ("branch", "ta_min", "ta_max"),
    ("bus", "bs_min", "bs_max"),
)

function warn_of_ranges(data)
    for (kind, low, high) in RANGES
        is_ranged = item -> get(item, low, nothing) != get(item, high, nothing)
        if any(is_ranged, values(data[kind]))
            @warn "$low and $high are not used: each control keeps its present value"
        end
    end
    return nothing
end

function read_network(data::Dict{String, Any})
    check_supported(data)
    buses = [read_bus(bus) for bus in components(data, "bus") if number(bus, "bus_type") != 4]
    position = Dict(bus.source.id => k for (k, bus) in enumerate(buses))
    ends = ("f_bus", "t_bus")
    branches = in_service(data, position, "branch", "br_status", ends)
    return Network(
        data["baseMVA"],
        buses,
        position,
        in_service(data, position, "load", "status", ("load_bus",)),
        in_service(data, position, "shunt", "status", ("shunt_bus",)),
        in_service(data, position, "gen", "gen_status", ("gen_bus",)),
        in_service(data, position, "dcline", "br_status", ends),
        [read_branch(item, position) for item in branches],
    )
end

read_network(data::AbstractDict) = read_network(Dict{String, Any}(data))

function read_bus(bus)
    vmin, vmax = limits(bus, "vmin", "vmax")
    return Bus(bus, max(vmin, 0.0), vmax, hours(bus))
end

function read_branch(item, position)
    from, to = bus_of(item, "f_bus"), bus_of(item, "t_bus")
    tap, rating = number(item, "tap", 1), number(item, "rate_a", Inf)
    from != to || refuse(item, "it joins bus $from to itself")
    shift, tap_range = number(item, "shift", 0), range_of(item, "tap_range", tap)
    tap_range.low > 0 || refuse(item, "tap must be positive")
    rating >= 0 || refuse(item, "rate_a must not be negative")
    if 0 < number(item, "c_rating_a", Inf) < Inf
        refuse(item, "c_rating_a is not supported; use rate_a and flow_limit = \"current\"")
    end
    angmin, angmax = number(item, "angmin", -Inf), number(item, "angmax", Inf)
    neither = angmin == 0 && angmax == 0
    turn = 2 * pi - 1.0e-5 # files round a full turn
    return Branch(
        item,
        position[from],
        position[to],
        number(item, "br_r"),
        number(item, "br_x"),
        complex(number(item, "g_fr", 0), number(item, "b_fr", 0)),
        complex(number(item, "g_to", 0), number(item, "b_to", 0)),
        tap,
        shift,
        tap_range,
        range_of(item, "shift_range", shift),
        number(item, "overload", 0),
        rating == 0 ? Inf : rating,
        (neither || angmin <= -turn) ? -Inf : angmin,
        (neither || angmax >= turn) ? Inf : angmax,
        number(item, "flow_scale", 1),
    )
end

"Rows `(lower, a, b, upper)` that hold a generator to lower ≤ a pg + b qg ≤ upper."
function pq_limits(gen, base)
    rows = NTuple{4, Float64}[]
    for (lower, a, b, upper) in get(gen.fields, "pq_limits", ())
        push!(rows, (something(lower, -Inf), a, b, something(upper, Inf)))
    end
    if get(gen.fields, "constant_power_factor", false)
        phi = atan(number(gen, "qmin") + number(gen, "qmax"), number(gen, "pmin"))
        push!(rows, (0.0, sin(phi), -cos(phi), 0.0))
    end
    # PowerModels leaves MATPOWER's capability curve in MW and MVAr.
    p1, p2 = number(gen, "pc1", 0) / base, number(gen, "pc2", 0) / base
    if p1 != p2
        for (side, sense) in (("max", 1.0), ("min", -1.0))
            q1, q2 = number(gen, "qc1" * side) / base, number(gen, "qc2" * side) / base
            slope = (q2 - q1) / (p2 - p1)
            push!(rows, (-Inf, -sense * slope, sense, sense * (q1 - slope * p1)))
        end
    end
    return rows
end
