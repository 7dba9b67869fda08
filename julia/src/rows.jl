# How every constraint is stated, so that its multiplier can be found again.

const Term = Tuple{Float64, MOI.VariableIndex}

"""
A constant and weighted variables, in a tuple or, for a long sum, a vector. Arithmetic on tuples
allocates nothing, whereas each JuMP expression holds a dictionary, and a large network has some
hundred thousand expressions.
"""
struct Linear{Terms}
    terms::Terms
    constant::Float64
end

const Variable = Linear{Tuple{Term}} # with a weight, where it is scaled

Linear(constant::Real) = Linear((), Float64(constant))
Base.:+(a::Linear, b::Linear) = Linear((a.terms..., b.terms...), a.constant + b.constant)
Base.:+(a::Linear, b::Real) = Linear(a.terms, a.constant + b)
Base.:+(a::Real, b::Linear) = b + a
Base.:*(k::Real, a::Linear) = Linear(map(((w, x),) -> (k * w, x), a.terms), k * a.constant)
Base.:/(a::Linear, k::Real) = inv(k) * a
Base.:-(a::Linear) = -1.0 * a
Base.:-(a::Linear, b::Union{Linear, Real}) = a + -b
Base.:-(a::Real, b::Linear) = a + -b

"The value at `x`, which lists the variables in the order of their creation."
evaluate(a::Linear, x) = a.constant + sum(((w, index),) -> w * x[index.value], a.terms)

const ZERO = MOI.Zeros
const NONNEGATIVE = MOI.Nonnegatives
const SECOND_ORDER = MOI.SecondOrderCone

"""
Rows that become one vector constraint. The Lagrangian is objective - multipliers · rows, with
the multipliers in the dual cone.
"""
struct Block
    name::String
    part::Int
    cone::DataType
    rows::MOI.VectorAffineFunction{Float64}
end

"A model under construction. Linear rows of the same name and part share a block."
struct Rows
    model::JuMP.Model
    variables::Vector{JuMP.VariableRef}
    blocks::Vector{Block}
    shared::Dict{Tuple{String, Int, DataType}, Block}
end

Rows(model) = Rows(model, [], [], Dict())

function variable!(rows)
    variable = JuMP.@variable(rows.model)
    push!(rows.variables, variable)
    return Linear(((1.0, JuMP.index(variable)),), 0.0)
end

function block!(rows, name, part, cone, height = 0)
    empty = MOI.VectorAffineFunction(MOI.VectorAffineTerm{Float64}[], zeros(height))
    return last(push!(rows.blocks, Block(name, part, cone, empty)))
end

function add_to_row!(block, row, a::Linear)
    block.rows.constants[row] += a.constant
    for (weight, index) in a.terms
        push!(block.rows.terms, MOI.VectorAffineTerm(row, MOI.ScalarAffineTerm(weight, index)))
    end
    return nothing
end

add_row!(block, a) = add_to_row!(block, length(push!(block.rows.constants, 0.0)), a)

"Hold a row at zero, or at zero or above."
function require!(rows, name, part, cone, entry::Linear)
    block = get!(() -> block!(rows, name, part, cone), rows.shared, (name, part, cone))
    add_row!(block, entry)
    return nothing
end

"Hold the first entry at or above the norm of the others."
function require_cone!(rows, name, part, entries::Tuple)
    block = block!(rows, name, part, SECOND_ORDER)
    foreach(entry -> add_row!(block, entry), entries)
    return nothing
end

"Limits that may be infinite. Equal ones become an equation, which has an interior."
function between!(rows, name, lower, entry, upper)
    if lower == upper
        require!(rows, name, 1, ZERO, entry - lower)
        return nothing
    end
    lower > -Inf && require!(rows, name, 2, NONNEGATIVE, entry - lower)
    upper < Inf && require!(rows, name, 3, NONNEGATIVE, upper - entry)
    return nothing
end

function bounded!(rows, name, (lower, upper))
    variable = variable!(rows)
    between!(rows, name, lower, variable, upper)
    return variable
end

"Hand a block to JuMP, and return its constraint."
function add_constraint!(model, block)
    (; terms, constants) = block.rows
    # JuMP checks this for a scalar constraint, but not for a vector.
    if !(all(isfinite, constants) && all(term -> isfinite(term.scalar_term.coefficient), terms))
        refuse("a $(block.name) row is not finite; check the data's limits")
    end
    index = MOI.add_constraint(JuMP.backend(model), block.rows, block.cone(length(constants)))
    return JuMP.constraint_ref_with_index(model, index)
end
