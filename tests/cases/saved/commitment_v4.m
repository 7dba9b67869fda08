function mpc = commitment_v4
% case, written by cycleopf
% cycleopf reads the generators' commitment and ramps (must_run, min_up, min_down, initial_hours, initial_pg, ramp_up, ramp_down, ramp_start, ramp_stop), which MATPOWER leaves out.
% MATPOWER also limits a reserve to ramp_10, which is below reserve_max in gen row: 1, 2, 3.
mpc.version = '2';
mpc.cycleopf_format = 4;
mpc.baseMVA = 100;

% bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin lam_P lam_Q mu_Vmax mu_Vmin
mpc.bus = [
	1	3	50	0	0	0	1	1	0	0	1	1.1	0.9;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max ramp_agc ramp_10 ramp_30 ramp_q apf mu_Pmax mu_Pmin mu_Qmax mu_Qmin
mpc.gen = [
	1	0	0	Inf	-Inf	1	100	1	80	0	0	0	0	0	0	0	0	5	0	0	0;
	1	0	0	Inf	-Inf	1	100	1	80	0	0	0	0	0	0	0	0	10	0	0	0;
	1	0	0	Inf	-Inf	1	100	1	80	0	0	0	0	0	0	0	0	15	0	0	0;
];

% fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax Pf Qf Pt Qt mu_Sf mu_St mu_angmin mu_angmax
mpc.branch = [
];

% model startup shutdown n (x1 y1 ... xn yn | c(n-1) ... c0)
mpc.gencost = [
	2	100	10	3	0	10	0;
	2	200	20	3	0	20	0;
	2	300	30	3	0	30	0;
];

%column_names% must_run
mpc.gen_must_run = [
	1;
	NaN;
	0;
];

%column_names% min_up
mpc.gen_min_up = [
	2;
	0.5;
	NaN;
];

%column_names% min_down
mpc.gen_min_down = [
	NaN;
	3;
	1;
];

%column_names% initial_hours
mpc.gen_initial_hours = [
	Inf;
	-Inf;
	-2;
];

%column_names% initial_pg
mpc.gen_initial_pg = [
	40;
	NaN;
	0;
];

%column_names% ramp_up
mpc.gen_ramp_up = [
	Inf;
	NaN;
	20;
];

%column_names% ramp_down
mpc.gen_ramp_down = [
	30;
	Inf;
	NaN;
];

%column_names% ramp_start
mpc.gen_ramp_start = [
	NaN;
	25;
	Inf;
];

%column_names% ramp_stop
mpc.gen_ramp_stop = [
	Inf;
	NaN;
	15;
];

%column_names% reserve_max
mpc.gen_reserve_max = [
	NaN;
	12.5;
	Inf;
];

%column_names% reserve_cost
mpc.gen_reserve_cost = [
	1.5;
	NaN;
	0;
];

mpc.reserves.zones = [
	1	1	1;
	0	1	0;
];

mpc.reserves.req = [
	30;
	7.5;
];

mpc.reserves.qty = [
	Inf;
	12.5;
	Inf;
];

mpc.reserves.cost = [
	1.5;
	0;
	0;
];

mpc.cycleopf_reserve_names = {
	'all';
	'Süd ''B''';
};
