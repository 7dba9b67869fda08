# What Python calls, with JSON text of `data` and `options`; and what is compiled beforehand.

function read_request(text)
    request = JSON.parse(text; dicttype = Dict{String, Any})
    options = Dict{Symbol, Any}(Symbol(name) => value for (name, value) in request["options"])
    return request["data"], options
end

"`build_model` for Python."
function build_json(text::AbstractString)
    data, options = read_request(text)
    return build_model(data; options...)
end

# Clarabel.jl allocates for every cone in every iteration. Collecting that once, at the end, saves
# a third of the time of a request of so many bytes. The largest leaves about 1 GB to collect.
const COLLECTED_ONCE = 300_000:3_000_000

"`solve` for Python. The JSON text of its result has the `solution` in columns."
function solve_json(text::AbstractString)
    is_paused = sizeof(text) in COLLECTED_ONCE && GC.enable(false)
    try
        # Even when silent, Clarabel would compile its printing anew for each kind of stream.
        return redirect_stdout(devnull) do
            return solve_request(read_request(text)...)
        end
    finally
        if is_paused
            GC.enable(true)
            GC.gc(false)
        end
    end
end

function solve_request(data, options)
    deadline = Float64(pop!(options, :deadline, Inf)) # in seconds since 1970
    tolerance, multipliers = pop!(options, :tolerance, nothing), pop!(options, :multipliers, false)
    model = formulate(data, Options(; options...))
    optimize!(model, nothing, tolerance, deadline; add_bridges = false)
    return JSON.json(read_result(model, multipliers))
end

# Julia caches the code that these small solves compile.
PrecompileTools.@compile_workload begin
    text = read(joinpath(@__DIR__, "warm_up.json"), String)
    solve_json(text)
    data, options = read_request(text)
    solve(data)
    solve!(build_model(data; cycles = cycle_basis(data)))
    data["gen"]["1"]["cost"], data["branch"]["1"]["overload"] = [1.0, 0.0], 1
    options[:flow_limit], options[:cycles] = "current", cycle_basis(data)
    options[:deadline] = time() + 600
    solve_json(JSON.json(Dict("data" => data, "options" => options)))
end
