function mpc = rules_v3
% case, written by cycleopf
% cycleopf reads voltage-dependent loads (p_current, q_current, p_impedance, q_impedance), which MATPOWER leaves out.
% cycleopf reads voltage limits after an outage (vmin_outage, vmax_outage), which MATPOWER leaves out.
% cycleopf reads remote voltage regulation (regulated_bus, q_percent), which MATPOWER leaves out.
% cycleopf reads generators that keep their qg at a bus that holds its voltage (regulates), which MATPOWER leaves out.
% cycleopf reads DC lines that hold no voltage (regulates_from, regulates_to), which MATPOWER leaves out.
% cycleopf reads buses that are references only in a power flow (flow_reference), which MATPOWER leaves out.
% cycleopf reads ratings that only a power flow checks (rate_nominal), which MATPOWER leaves out.
% cycleopf reads what the ratings of single branches limit (flow_limit), which MATPOWER leaves out.
% cycleopf reads a distributed slack, which MATPOWER leaves out.
% What case.unsupported names is not saved for MATPOWER.
% MATPOWER enforces reactive limits by its own rules, not by "psse".
mpc.version = '2';
mpc.cycleopf_format = 3;
mpc.baseMVA = 100;

% bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin lam_P lam_Q mu_Vmax mu_Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	0	1	1.03	1.03;
	2	2	20	0	0	0	1	1.05	0	0	1	1.1	0.9;
	3	1	50	10	0	0	1	1.01	0	0	1	1.1	0.9;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max ramp_agc ramp_10 ramp_30 ramp_q apf mu_Pmax mu_Pmin mu_Qmax mu_Qmin
mpc.gen = [
	1	0	0	Inf	-Inf	1.03	100	1	100	0	0	0	0	0	0	0	0	0	0	0	0;
	2	0	0	Inf	-Inf	1.05	100	1	40	0	0	0	0	0	0	0	0	0	0	0	0;
	2	0	0	Inf	-Inf	1	100	1	10	0	0	0	0	0	0	0	0	0	0	0	0;
];

% fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax Pf Qf Pt Qt mu_Sf mu_St mu_angmin mu_angmax
mpc.branch = [
	1	2	0	0.1	0	80	0	0	0	0	1	-360	360;
	2	3	0	0.1	0	0	0	0	0	0	1	-360	360;
];

% fbus tbus status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1 mu_Pmin mu_Pmax mu_QminF mu_QmaxF mu_QminT mu_QmaxT
mpc.dcline = [
	1	3	1	0	0	0	0	1	1	0	9	0	0	0	0	0	0;
];

% bus table row column written own: cells above that cycleopf reads as `own` (tables 1 to 4 are bus, gen, branch, dcline)
mpc.cycleopf_stand_ins = [
	1	1	1	12	1.03	1.1;
	1	1	1	13	1.03	0.9;
	2	2	2	6	1.05	1.01;
];

% model startup shutdown n (x1 y1 ... xn yn | c(n-1) ... c0)
mpc.gencost = [
	2	0	0	3	0	10	0;
	2	0	0	3	0	30	0;
	2	0	0	3	0	40	0;
];

%column_names% p_current
mpc.bus_p_current = [
	NaN;
	NaN;
	0.1;
];

%column_names% q_current
mpc.bus_q_current = [
	NaN;
	NaN;
	0.2;
];

%column_names% p_impedance
mpc.bus_p_impedance = [
	NaN;
	NaN;
	0.3;
];

%column_names% q_impedance
mpc.bus_q_impedance = [
	NaN;
	NaN;
	0.4;
];

%column_names% flow_reference
mpc.bus_flow_reference = [
	NaN;
	1;
	NaN;
];

%column_names% vmax_outage
mpc.bus_vmax_outage = [
	1.15;
	NaN;
	NaN;
];

%column_names% vmin_outage
mpc.bus_vmin_outage = [
	0.85;
	NaN;
	NaN;
];

%column_names% regulated_bus
mpc.gen_regulated_bus = [
	NaN;
	3;
	NaN;
];

%column_names% q_percent
mpc.gen_q_percent = [
	NaN;
	50;
	NaN;
];

%column_names% regulates
mpc.gen_regulates = [
	NaN;
	NaN;
	0;
];

%column_names% fixed_vg
mpc.gen_fixed_vg = [
	1;
	NaN;
	NaN;
];

%column_names% rate_nominal
mpc.branch_rate_nominal = [
	NaN;
	60;
];

%column_names% regulates_from
mpc.dcline_regulates_from = [
	0;
];

%column_names% regulates_to
mpc.dcline_regulates_to = [
	0;
];

mpc.branch_flow_limit = {
	'current';
	'';
};
mpc.cycleopf_flow_rules = 'psse';
mpc.cycleopf_slack = 'distributed';

mpc.cycleopf_unsupported = {
	'It asks for reserves';
};
