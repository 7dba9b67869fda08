import Clarabel
import CycleOPF
import JSON
import JuMP
import LinearAlgebra
import PowerModels
using Test: @inferred, @test, @test_logs, @test_throws, @testset

PowerModels.silence()

# Pkg.test installs it, but the environment that Python sets up has no second solver.
const HAS_ECOS = Base.find_package("ECOS") !== nothing
if HAS_ECOS
    import ECOS
else
    @warn "ECOS is not installed, so no second solver is tested"
end

upstream(name) = PowerModels.parse_file(pkgdir(
    PowerModels,
    "test",
    "data",
    "matpower",
    name * ".m",
))

"A generator at 1 p.u. feeds 1 p.u. of load through a resistance of 0.09, at 10 per MWh."
function two_buses()
    text = """{
      "baseMVA": 100, "per_unit": true,
      "bus": {"1": {"bus_type": 3, "vmin": 1, "vmax": 1},
              "7": {"bus_type": 1, "vmin": 0.5, "vmax": 1.1}},
      "load": {"1": {"load_bus": 7, "pd": 1, "qd": 0}},
      "gen": {"1": {"gen_bus": 1, "pmin": 0, "pmax": 2, "qmin": null, "qmax": null,
                    "model": 2, "cost": [1000, 0]}},
      "branch": {"1": {"f_bus": 1, "t_bus": 7, "br_r": 0.09, "br_x": 0}}
    }"""
    return JSON.parse(text; dicttype = Dict{String, Any})
end

@testset "CycleOPF" begin
    # P - 0.09 P² = 1 gives P = 10/9, so V = 0.9, and dP/dpd = 1 / (1 - 0.18 P) = 1.25.
    @testset "two buses, by hand" begin
        result = CycleOPF.solve(two_buses())
        @test result["termination_status"] == "OPTIMAL"
        @test isapprox(result["objective"], 10_000 / 9; rtol = 1.0e-6)
        @test isapprox(result["solution"]["bus"]["7"]["w"], 0.81; atol = 1.0e-5)
        @test isapprox(result["solution"]["bus"]["7"]["lmp"], 12.5; atol = 1.0e-2)
        losses = CycleOPF.solve(two_buses(); cost_weight = 0, loss_weight = 1)
        @test isapprox(losses["objective"], 100 / 9; rtol = 1.0e-5)
    end

    # A conductance of 1 draws 1 / 1.09. A current of 1 leaves 0.91 p.u., where the secant is exact.
    @testset "loads that change with the voltage, by hand" begin
        data = two_buses()
        data["bus"]["7"]["p_impedance"] = 1
        @test isapprox(CycleOPF.solve(data)["objective"], 1000 / 1.09; rtol = 1.0e-6)
        merge!(data["load"]["1"], Dict("p_impedance" => 0, "p_current" => 1))
        data["bus"]["7"]["vmin"] = 0.91
        model = CycleOPF.build_model(data)
        @test isapprox(CycleOPF.solve!(model)["objective"], 1000; rtol = 1.0e-5)
        @test isapprox(JuMP.value(model[:vm][7]), 0.91; atol = 1.0e-5)
    end

    # From 1.1 p.u., the line takes in a power of 1.088 and a current of 0.989.
    @testset "a branch's own flow limit goes before the option" begin
        data = two_buses()
        data["bus"]["1"]["vmin"] = data["bus"]["1"]["vmax"] = 1.1
        data["branch"]["1"]["rate_a"] = 1.05
        @test CycleOPF.solve(data)["termination_status"] == "INFEASIBLE"
        data["branch"]["1"]["flow_limit"] = "current"
        @test CycleOPF.solve(data; flow_limit = "active")["termination_status"] == "OPTIMAL"
        data["branch"]["1"]["flow_limit"] = "thermal"
        @test_throws "branch 1: flow_limit" CycleOPF.solve(data)
    end

    # Buying at 10 through the line costs 12.5 at the margin, so load is shed at 12 until
    # 10 / (1 - 0.18 P) = 12, which is P = 25/27.
    @testset "an extra variable sheds load, and a link limits it" begin
        shed = Dict("lower" => 0, "upper" => 1, "bus" => 7, "p" => 1, "price" => 1200)
        result = CycleOPF.solve(two_buses(); extras = [shed])
        @test isapprox(result["solution"]["gen"]["1"]["pg"], 25 / 27; atol = 1.0e-3)
        cap = Dict("name" => "cap", "lower" => nothing, "upper" => 0, "terms" => [("extra", 1, 1)])
        shed["lower"] = -1
        result = CycleOPF.solve(two_buses(); extras = [shed], links = [cap], multipliers = true)
        @test isapprox(result["objective"], 10_000 / 9; rtol = 1.0e-6)
        @test isapprox(only(result["multipliers"]["cap"]), 12.5 - 12; atol = 1.0e-2)
        @test isapprox(result["multipliers"]["power balance"][1:2], [10, 12.5]; atol = 1.0e-2)
    end

    @testset "a link ties two islands, as a ramp ties two periods" begin
        data = two_buses()
        data["bus"]["9"] = Dict("bus_type" => 3, "vmin" => 1, "vmax" => 1)
        data["gen"]["2"] = merge(data["gen"]["1"], Dict("gen_bus" => 9))
        store = Dict("lower" => 0, "upper" => 2, "bus" => 9, "p" => -1)
        ramp = Dict("lower" => -0.5, "upper" => 0.5, "terms" => [("pg", 2, 1), ("pg", 1, -1)])
        result = CycleOPF.solve(data; extras = [store], links = [ramp])
        @test isapprox(result["solution"]["extra"]["1"]["value"], 10 / 9 - 0.5; atol = 1.0e-5)
    end

    # At a tap of 0.9, u = 1/0.81 behind it, and P - 0.09 · 0.81 P² = 1.
    @testset "a free tap and a priced overload" begin
        data = two_buses()
        merge!(data["branch"]["1"], Dict("tap_range" => [0.9, 1.1], "rate_a" => 1, "overload" => 1))
        excess = Dict("lower" => 0, "upper" => nothing, "price" => 500)
        result = CycleOPF.solve(data; extras = [excess])
        P = (1 - sqrt(1 - 4 * 0.0729)) / (2 * 0.0729)
        @test isapprox(result["objective"], 1000 * P + 500 * (P - 1); rtol = 1.0e-5)
    end

    @testset "a rating below the load is infeasible" begin
        for flow_limit in ("apparent", "current", "active")
            data = two_buses()
            data["branch"]["1"]["rate_a"] = 1.05
            data["flow_limit"] = flow_limit
            result = CycleOPF.solve(data; multipliers = true)
            @test any(!iszero, result["multipliers"]["flow limit"])
            @test result["termination_status"] in ("INFEASIBLE", "ALMOST_INFEASIBLE")
            @test !haskey(result, "solution")
        end
    end

    @testset "the SOC objectives that PowerModels publishes" begin
        published = (
            "case3" => 5746.7,
            "case5" => 15051.0,
            "case5_asym" => 14999.0,
            "case5_gap" => -28237.3,
            "case5_pwlc" => 42905.0,
            "case6" => 11472.3,
        )
        for (name, objective) in published
            @test isapprox(CycleOPF.solve(upstream(name))["objective"], objective; atol = 1)
        end
    end

    @testset "PowerModels' relaxation, solved here" begin
        data = upstream("case14")
        optimizer = JuMP.optimizer_with_attributes(Clarabel.Optimizer, "verbose" => false)
        theirs = PowerModels.solve_opf(data, PowerModels.SOCWRConicPowerModel, optimizer)
        @test isapprox(CycleOPF.solve(data)["objective"], theirs["objective"]; rtol = 1.0e-4)
    end

    @testset "angles close around a cycle" begin
        data = upstream("case3") # branches 1-3, 3-2 and 1-2
        result = CycleOPF.solve(data; cycles = [[(1, 1), (2, 1), (3, -1)]], theta_max = 60)
        theta = [result["solution"]["branch"][id]["theta"] for id in ("1", "2", "3")]
        @test abs(theta[1] + theta[2] - theta[3]) < 1.0e-6
        @test result["objective"] > CycleOPF.solve(data)["objective"] - 0.01
        @test_throws "does not close" CycleOPF.solve(data; cycles = [[(1, 1), (2, 1), (3, 1)]])
    end

    # A second generator, at the load and at 20 per MWh, takes over when the first is held to 0.5.
    # The line then delivers 0.5 - 0.09 · 0.25, and 1 - 0.09 of a further unit.
    @testset "a user's own constraint, on variables under the data's indices" begin
        data = two_buses()
        dear = Dict("gen_bus" => 7, "cost" => [2000, 0])
        data["gen"] = Dict("4" => data["gen"]["1"], "9" => merge(data["gen"]["1"], dear))
        data["branch"] = Dict("12" => data["branch"]["1"])
        model = CycleOPF.build_model(data)
        @test JuMP.termination_status(model) == JuMP.OPTIMIZE_NOT_CALLED
        names = [JuMP.name.(model[key]).data for key in (:w, :pg, :qg, :p, :q, :l, :theta)]
        @test reduce(vcat, names) == split("w[1] w[7] pg[4] pg[9] qg[4] qg[9] p[12] q[12] l[12]")
        cap = JuMP.@constraint(model, model[:pg][4] <= 0.5)
        result = CycleOPF.solve!(model; optimizer = Clarabel.Optimizer)
        @test isapprox(result["objective"], 500 + 2000 * 0.5225; rtol = 1.0e-6)
        @test JuMP.objective_value(model) == result["objective"]
        @test isapprox(JuMP.shadow_price(cap), 1000 - 2000 * 0.91; rtol = 1.0e-3)
        @test isapprox(JuMP.value(model[:l][12]), 0.25; atol = 1.0e-5)
        @test isapprox(result["solution"]["bus"]["7"]["lmp"], 20; atol = 1.0e-3)

        JuMP.delete(model, cap)
        spare = JuMP.@variable(model, lower_bound = 0)
        JuMP.@constraint(model, model[:p][12] + spare == 2)
        JuMP.@objective(model, Max, spare)
        @test isapprox(CycleOPF.solve!(model)["objective"], 2; atol = 1.0e-3)
        @test_throws "build_model" CycleOPF.solve!(JuMP.Model())
    end

    @testset "with a flow_scale the named flows stay per unit" begin
        data = two_buses()
        data["branch"]["1"]["flow_scale"] = 4
        model = CycleOPF.build_model(data)
        CycleOPF.solve!(model)
        @test isapprox(JuMP.value(model[:p][1]), 10 / 9; atol = 1.0e-5)
        @test isapprox(JuMP.value(model[:l][1]), 100 / 81; atol = 1.0e-5)
    end

    @testset "a time limit holds for one solve" begin
        model = CycleOPF.build_model(upstream("case14"))
        @test CycleOPF.solve!(model; time_limit = 0)["termination_status"] == "TIME_LIMIT"
        @test CycleOPF.solve!(model)["termination_status"] == "OPTIMAL"
    end

    @testset "a time limit stops the iterations, and leaves their point" begin
        crawling = ("max_step_fraction" => 5.0e-4, "max_iter" => 10^6, "verbose" => false)
        optimizer = JuMP.optimizer_with_attributes(Clarabel.Optimizer, crawling...)
        model = CycleOPF.build_model(upstream("case30"))
        CycleOPF.solve!(model; optimizer, time_limit = 0) # which compiles
        result = CycleOPF.solve!(model; time_limit = 1)
        @test result["termination_status"] == "TIME_LIMIT"
        @test result["iterations"] > 0 && haskey(result, "solution")
    end

    HAS_ECOS &&
        @testset "another conic solver" begin
            optimizer = JuMP.optimizer_with_attributes(ECOS.Optimizer, JuMP.MOI.Silent() => true)
            result = CycleOPF.solve(two_buses(); optimizer)
            @test isapprox(result["objective"], 10_000 / 9; rtol = 1.0e-6)
            @test isapprox(result["solution"]["bus"]["7"]["lmp"], 12.5; atol = 1.0e-2)
            quadratic = CycleOPF.solve(upstream("case14"); optimizer)
            @test isapprox(quadratic["objective"], 8075.12; atol = 0.1) # PowerModels'
            model = CycleOPF.build_model(upstream("case5"))
            JuMP.set_optimizer(model, optimizer)
            @test isapprox(CycleOPF.solve!(model)["objective"], 15051.4; atol = 0.1)
            @test JuMP.solver_name(model) == "ECOS"
            @test_throws "tolerance is for Clarabel" CycleOPF.solve!(model; tolerance = 1.0e-6)
            @test_throws "ECOS takes no time_limit" CycleOPF.solve!(model; time_limit = 5)
        end

    # case5 has parallel branches, and case6 two islands.
    counts = ("case3" => 1, "case5" => 7 - 5 + 1, "case6" => 6 - 6 + 2, "case30" => 41 - 30 + 1)
    @testset "the cycle basis of $name" for (name, count) in counts
        data = upstream(name)
        cycles = CycleOPF.cycle_basis(data)
        signs = zeros(length(cycles), length(data["branch"]))
        for (k, cycle) in enumerate(cycles), (branch, direction) in cycle
            signs[k, branch] = direction
        end
        @test length(cycles) == LinearAlgebra.rank(signs) == count
        model = CycleOPF.build_model(data; cycles, theta_max = 60) # refuses one that is not closed
        @test CycleOPF.solve!(model)["termination_status"] == "OPTIMAL"
        theta = model[:theta]
        around(cycle) = sum(direction * JuMP.value(theta[branch]) for (branch, direction) in cycle)
        @test maximum(abs ∘ around, cycles) < 1.0e-6
    end

    # On a tree the relaxation is exact, so PowerModels' AC equations must hold at its voltages.
    @testset "update_data! takes the solution" begin
        data = upstream("case9")
        data["branch"]["9"]["br_status"] = 0
        merge!(data["branch"]["2"], Dict("tap" => 1.02, "shift" => 0.1))
        foreach(branch -> branch["br_r"] += 0.001, values(data["branch"]))
        data["bus"]["1"]["va"] = 0.2
        @test isempty(CycleOPF.cycle_basis(data))
        solution = CycleOPF.solve(data)["solution"]
        PowerModels.update_data!(data, solution)
        @test data["bus"]["1"]["va"] == 0.2
        flows = PowerModels.calc_branch_flow_ac(data)["branch"]
        for (id, branch) in solution["branch"], key in ("pf", "qf", "pt", "qt")
            @test isapprox(flows[id][key], branch[key]; atol = 1.0e-4)
        end
    end

    @testset "the network and its expressions have concrete types" begin
        parts = CycleOPF.formulation(CycleOPF.build_model(two_buses()))
        @test isbits(@inferred CycleOPF.end_flows(only(parts.flows)))
        @test @inferred(CycleOPF.read_network(two_buses())).base == 100
    end

    @testset "what the model lacks is refused by name" begin
        @test_throws "storage 1" CycleOPF.solve(upstream("case5_strg"))
        @test_throws "switch" CycleOPF.solve(upstream("case5_sw"))
        @test_throws "flow_limit" CycleOPF.solve(two_buses(); flow_limit = "thermal")
        stray = Dict("lower" => 0, "upper" => 1, "terms" => [("pg", 5, 1)])
        @test_throws "link 1: there is no pg of 5" CycleOPF.solve(two_buses(); links = [stray])
        constrained = merge(two_buses(), Dict("constraint" => [Dict("name" => "cap")]))
        @test_throws "pass links" CycleOPF.solve(constrained)
        zoned = merge(two_buses(), Dict("reserve" => [Dict("name" => "north")]))
        @test_throws "reserve" CycleOPF.solve(zoned)
        partial = merge(two_buses(), Dict("unsupported" => ["a series FACTS device"]))
        @test_throws "FACTS" CycleOPF.solve(partial)
        ranged = two_buses()
        merge!(ranged["branch"]["1"], Dict("tm_min" => 0.9, "tm_max" => 1.1))
        @test_logs (:warn, r"tm_min") match_mode = :any CycleOPF.solve(ranged)
        cubic = two_buses()
        cubic["gen"]["1"]["cost"] = [1.0, 0.0, 1000.0, 0.0]
        @test_throws "gen 1: a cost above degree 2" CycleOPF.solve(cubic)
    end
end
