# Loads, of which a share may go with |V| and another with |V|².

"What a bus draws at 1 p.u., and the parts of that which are a constant current and impedance."
const Load = @NamedTuple{power::ComplexF64, current::ComplexF64, impedance::ComplexF64}

function bus_loads(network)
    totals = fill(Load((0, 0, 0)), length(network.buses))
    for load in network.loads
        k = network.position[bus_of(load, "load_bus")]
        share(key) = number(load, key, number(network.buses[k].source, key, 0))
        p, q = number(load, "pd"), number(load, "qd")
        totals[k] = (
            power = totals[k].power + complex(p, q),
            current = totals[k].current + complex(p * share("p_current"), q * share("q_current")),
            impedance = totals[k].impedance +
                complex(p * share("p_impedance"), q * share("q_impedance")),
        )
    end
    return totals
end

const BELOW_SECANT = 1.0e-7 # leaves the solver an interior where vmin = vmax

"|V| at each bus whose load changes with it, by the bus's position: between √u and its secant."
function load_voltages!(rows, buses, loads, u)
    magnitudes = Pair{Int, Variable}[]
    for (k, (; vmin, vmax)) in enumerate(buses)
        iszero(loads[k].current) && iszero(loads[k].impedance) && continue
        vm, secant = variable!(rows), (u[k] + vmin * vmax) / (vmin + vmax)
        require!(rows, "load voltage", 1, NONNEGATIVE, vm - secant + BELOW_SECANT)
        require_cone!(rows, "load voltage", 2, (u[k] + 1.0, u[k] - 1.0, 2 * vm))
        push!(magnitudes, k => vm)
    end
    return magnitudes
end

"Take the loads from the power balance, which has the active rows and then the reactive ones."
function draw_loads!(balance, loads, u, magnitudes)
    function draw!(k, power, factor)
        add_to_row!(balance, k, -real(power) * factor)
        add_to_row!(balance, k + length(loads), -imag(power) * factor)
        return nothing
    end
    for (k, load) in enumerate(loads)
        draw!(k, load.power, Linear(1.0))
    end
    for (k, vm) in magnitudes
        draw!(k, loads[k].current, vm - 1.0)
        draw!(k, loads[k].impedance, u[k] - 1.0)
    end
    return nothing
end
