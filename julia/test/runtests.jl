import Clarabel
import CycleOPF
import JSON
import JuMP
import PowerModels
using Test: @test, @test_logs, @test_throws, @testset

PowerModels.silence()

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

    @testset "what the model lacks is refused by name" begin
        @test_throws "storage 1" CycleOPF.solve(upstream("case5_strg"))
        @test_throws "switch" CycleOPF.solve(upstream("case5_sw"))
        @test_throws "flow_limit" CycleOPF.solve(two_buses(); flow_limit = "thermal")
        stray = Dict("lower" => 0, "upper" => 1, "terms" => [("pg", 5, 1)])
        @test_throws "link 1: there is no pg of 5" CycleOPF.solve(two_buses(); links = [stray])
        constrained = merge(two_buses(), Dict("constraint" => [Dict("name" => "cap")]))
        @test_throws "pass links" CycleOPF.solve(constrained)
        ranged = two_buses()
        merge!(ranged["branch"]["1"], Dict("tm_min" => 0.9, "tm_max" => 1.1))
        @test_logs (:warn, r"tm_min") match_mode = :any CycleOPF.solve(ranged)
        cubic = two_buses()
        cubic["gen"]["1"]["cost"] = [1.0, 0.0, 1000.0, 0.0]
        @test_throws "gen 1: a cost above degree 2" CycleOPF.solve(cubic)
    end
end
