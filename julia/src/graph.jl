# The network as a graph: its cycles, and the bus angles that fit the angles across its branches.

"""
Visit the buses breadth first, each island from its reference bus if it has one.
Return the bus at which each island began, and the branches in the order met.
"""
function traverse(network)
    (; buses, branches) = network
    incident = [Int[] for _ in buses]
    for (k, branch) in enumerate(branches), bus in (branch.from, branch.to)
        push!(incident[bus], k)
    end
    references = findall(bus -> number(bus.source, "bus_type") == 3, buses)
    roots, order, is_reached = Int[], Int[], falses(length(buses))
    for root in vcat(references, eachindex(buses))
        is_reached[root] && continue
        is_reached[root] = true
        push!(roots, root)
        queue = [root]
        for bus in queue, k in incident[bus]
            other = far_end(branches[k], bus)
            is_reached[other] || push!(queue, other)
            is_reached[other] = true
            push!(order, k)
        end
    end
    return roots, unique(order)
end

far_end(branch, bus) = branch.from == bus ? branch.to : branch.from

"""
    cycle_basis(data) -> Vector{Vector{Tuple{Int,Int}}}

Short independent cycles of the branches in service: branches - buses + islands of them.
Each lists `(branch, direction)`, where the direction is 1 from `f_bus` to `t_bus`, or else -1.
"""
function cycle_basis(data::AbstractDict)
    network = read_network(data)
    incident = [Int[] for _ in network.buses]
    cycles = Vector{Tuple{Int, Int}}[]
    # Each cycle has one branch that no earlier cycle has, so they are independent.
    for k in last(traverse(network))
        (; source, from, to) = network.branches[k]
        if !isempty(incident[from]) && !isempty(incident[to])
            push!(cycles, [(source.id, 1); shortest_path(network.branches, incident, to, from)])
        end
        push!(incident[from], k)
        push!(incident[to], k)
    end
    return cycles
end

"The fewest `(branch, direction)` that lead from one bus to another of its island."
function shortest_path(branches, incident, start, goal)
    onward, queue = Dict(goal => 0), [goal] # the branch that leads from a bus towards the goal
    while !haskey(onward, start)
        bus = popfirst!(queue)
        for k in incident[bus]
            other = far_end(branches[k], bus)
            haskey(onward, other) || push!(queue, other)
            get!(onward, other, k)
        end
    end
    path = Tuple{Int, Int}[]
    while start != goal
        branch = branches[onward[start]]
        push!(path, (branch.source.id, branch.from == start ? 1 : -1))
        start = far_end(branch, start)
    end
    return path
end

"""
The least-squares fit of bus angles to the angles `across` the branches, weighted by 1/|z|.
A relaxation's angles need not add up to zero around a cycle, so no exact fit may exist.
"""
function bus_angles(network, across)
    (; buses, branches) = network
    n, m = length(buses), length(branches)
    ends = vcat(Int[branch.from for branch in branches], Int[branch.to for branch in branches])
    incidence = SparseArrays.sparse(vcat(1:m, 1:m), ends, vcat(ones(m), -ones(m)), m, n)
    weight = Float64[1 / clamp(hypot(branch.r, branch.x), 1.0e-7, 1.0e4) for branch in branches]
    roots, _ = traverse(network)
    va = zeros(n)
    va[roots] = [number(buses[root].source, "va", 0) for root in roots]
    free = setdiff(1:n, roots)
    isempty(free) && return va
    A = incidence[:, free]
    weighted = LinearAlgebra.Diagonal(weight) * A
    va[free] = LinearAlgebra.lu(A' * weighted) \ (weighted' * (across - incidence * va))
    return va
end
