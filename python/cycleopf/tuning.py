"""Every constant that was set by experiment, with what it trades.

None can make a result wrong, since every point is checked and every bound certified. Tolerances
that say what a result means stand beside their code. Work is in the units of `work_of`.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple


@dataclass(frozen=True)
class InteriorPointOptions:
    """For an objective that is scaled so that its multipliers are near 1."""

    barrier: float  # the first barrier parameter
    push: float  # the start is moved this share of each range away from its ends
    iterations: int
    least_centring: float = 0.01  # the barrier shrinks to no less than this share in one step
    correctors: int = 0  # Gondzio's; with any, the multipliers also take longer steps
    # For problems that are concave in many directions: `least_centring` while the step is damped.
    # With any, the damping also changes more gently, and a nearly singular step is not taken.
    damped_centring: float = 0.0


# Starts without multipliers. Each takes more iterations than the one before, and fails less often.
MEHROTRA = InteriorPointOptions(barrier=0.3, push=0.1, iterations=200)
GONDZIO = replace(MEHROTRA, correctors=2)
FIRST_SEARCH = replace(GONDZIO, least_centring=1e-3)  # which saves half a step at the end
CENTRAL_PATH = InteriorPointOptions(barrier=3.0, push=0.25, iterations=300, least_centring=0.4)
SMALL_PUSH = replace(CENTRAL_PATH, barrier=1e-4, push=1e-6)  # keeps a bus coupler's ends together
# Starts with multipliers. A smaller barrier saves iterations, but stalls if the problem has moved.
HOT_START = replace(GONDZIO, barrier=2e-8, push=1e-3, iterations=25)
WARM_START = replace(GONDZIO, barrier=1e-4, push=1e-2, iterations=60)
AFTER_MORE_RAMPS = replace(GONDZIO, barrier=0.02, push=0.05)
# After an outage prices add up to 0, so losses pay at some buses, which makes the problem concave.
OUTAGE_COLD = replace(GONDZIO, barrier=1e-2, push=0.02, iterations=60, damped_centring=0.5)
OUTAGE_WARM = replace(WARM_START, iterations=30, damped_centring=0.5)
SECURE_COLD = replace(GONDZIO, barrier=0.03, push=0.03, iterations=250, damped_centring=0.85)
SECURE_WARM = replace(GONDZIO, barrier=1e-4, push=3e-3, iterations=100, damped_centring=0.7)
ANALYTIC_CENTRE = InteriorPointOptions(barrier=1e-2, push=0.1, iterations=14, least_centring=1.0)

# Scenarios from a base case. One that takes more iterations is solved from nothing.
FROM_BASE = replace(GONDZIO, barrier=1e-4, push=0.03, iterations=25)
CONE_FROM_BASE = replace(GONDZIO, barrier=2e-5, push=0.01, iterations=16)
ACTIVE_LOADING = 0.6  # a branch limit with less in the base case is left out until it is broken
PROMISING_STEPS, PROMISING_SHARE = 3, 0.6  # so many must leave only this share of the violation
TRUSTED_STEPS = 4  # so many go without a count of the inertia and without refinement
MULTIPLIER_GROWTH = 1e3  # with more, against the base case, a scenario is probably infeasible
WORTH_CERTIFYING, WARM_FINE = 3e-2, 5e-8  # a violation; the tolerance that stands in for FINE
# Groups that share a base case: the time of solving those against the iterations of the others.
LEAST_GROUP, LEAST_LOAD_SPAN = 16, 0.02  # scenarios; the share of the load that a group spans
MOST_LOAD_SHIFT = 0.06  # from its group's mean, for a scenario to start from there

# The interior-point method: wasted iterations against giving up on a search that would succeed.
STALL_WINDOW, STALL_PROGRESS = 25, 0.05  # so many steps must add up to this length
DIVERGED_MULTIPLIER = 1e8
STEP_ACCURACY, STEP_REFINEMENTS = 1e-7, 6  # of a step's residual, relative to its right-hand side
SHORT_STEP = 0.8  # a shorter one is worth a further corrector
HARMLESS_VIOLATION = 1e-3  # in all rows together; halving such a step would only make it crawl
NEAR_OPTIMUM = 1e-2  # relative complementarity at which the binding limits show

# Starts: the time of a second search against a dearer local optimum.
ASSUMED_LOSS = 0.02  # of the load
PULL_TO_MID_RANGE = 3.0  # on a starting voltage, per unit of admittance, against the branches'
REACTIVE_SURPLUS = 0.03  # mean price of reactive power below 0, over that of active power
RESTART_DRIFT = 0.02  # share by which the outputs may move before a second start is tried again
# How far a user's start may be for a hot start, for a warm one, and for its voltages to be kept,
# as a share of the load: fewer steps against a stall.
HOT_DISTANCE, WARM_DISTANCE, PRIMAL_DISTANCE = 0.01, 0.04, 1.0

# A capacity: the pull to mid-range, in p.u., steadies the search, and costs about this share of it.
TIE_BREAK = 1e-6

# Prices over a typical one: cases whose prices really are higher against a unit that blurs them.
HIGHEST_PRICE = 1e3

# A diagnosis: which limits it names first. Each weighs an excess, against 1 for a rating, so
# 0.01 p.u. of voltage or 0.01 rad weighs as much as 0.1 p.u. of flow.
VOLTAGE_PENALTY, ANGLE_PENALTY, OUTPUT_PENALTY = 10.0, 10.0, 2.0
TYPICAL_MVA = 100.0  # the first two count in this power, or in the whole load if that is less
CONSTRAINT_PENALTY, TIME_PENALTY = 0.4, 0.5  # the user's own; ramps and final energy
ENERGY_PENALTY = 20.0  # energy from nowhere would cure any shortage, so it is the last resort

# Lazy ramps: denser factors against further solves.
FEW_RAMPS = 80  # between two periods; so few are all active from the start
RAMP_NEIGHBOURS = 2  # a unit's ramps so many periods before and after a broken one join with it
RAMP_NEARLY_BINDING, TRUST_REGION_EDGE = 0.45, 0.05  # slack, as shares of a ramp
FORECAST_RAMPS, FORECAST_MOVE = 0.7, 0.05  # likewise: the forecast's ramps; a move that counts
FORECAST_STIFFNESS = 0.3  # of a typical price, for a move across a unit's whole range
FORECAST_WORK = 800  # for each bus; with more, the foreseen ramps would double an iteration's time
WINDOW_LOSS = 1e-5  # of the cost: the forecast worth of the ramps between a bound's windows
MOST_PARTS = 8  # of a relaxation that are solved apart; each takes a pass over the whole program
# Lazy ratings in a schedule's AC search: a smaller solve against a second one if any binds.
LAZY_BRANCHES, IDLE_IN_AC = 12_000, 0.5  # over all periods; loading in the extreme periods

# Rounding: solves against the cost of the rounded dispatch.
FEW_DISCRETE = 6  # so few variables are each tried both ways
ROUNDING_FAILURES, ROUNDING_REPAIRS = 12, 6
REPAIR_SCORE = 0.3  # of the greatest, for a control to be rounded the other way
# Branching on steps and storage modes: the time of a solve against its cost and its gap.
DEAR_STEPS, DEAR_MODES = 1e-3, 1e-6  # it begins unasked if rounding adds this share of the cost
IMPROVING_BUDGET = 2.0  # of work, for a cheaper dispatch whatever the gap
PART_BUDGET = 0.5  # of work, for the first try at the gap of one part
RELAXATION_SHARE = 0.25  # of `gap`; a part whose optimum leaves less than this is split at once
CONE_ITERATIONS = 30  # a part's SOC relaxation takes the work of so many Newton iterations

# Integer choices. The work of a candidate's Newton iteration for each branch; and its fixed costs,
# as so many more iterations and branches.
NEWTON_WORK, CANDIDATE_SETUP, CANDIDATE_BRANCHES = 6e-6, 5, 150
SIMPLEX_WORK, SIMPLEX_SETUP, SIMPLEX_ROWS = 7e-9, 100, 5000  # the same for HiGHS, by rows

# Unit commitment. The master problem: its size against the number of its solves.
FEW_SWITCHES = 150  # units × periods. Each pair below is for so few, and for more.
FIRST_COST_LINES, MASTER_ROUNDS, MASTER_TOLERANCES = 3, 20, (1e-6, 1e-4)
TINY_WEIGHT, TINY_TERM = 1e-6, 1e-5  # such a term of a cut is replaced by its worst case
MASTER_OUTAGE_BUSES = 3_000  # over the states after outages that it holds
SLACK_PRICE = 100.0  # over a typical price: less hides a dear unit, more blurs the other prices
MINIMUM_TIME_PENALTY = 0.05  # a diagnosis's weight on one period of it
# Proposals: time against the cost.
PROPOSAL_GAINS, PROPOSAL_MISSES = (1e-6, 1e-3), (12, 1)  # the least that counts; failures in a row
PROPOSAL_ROUNDS, PROPOSAL_REPAIRS, DIVE_SHARE = 3, 12, 1 / 6  # the last is of the open units
PROPOSAL_NODES, PROPOSAL_SHARE = 1, 0.6  # the latter is of the time or the work
# The proof: time against the gap.
CUT_TOLERANCE, CUT_ITERATIONS = 1e-6, 30  # of a cone solve; the latter is only for its work
CUT_ROUNDS, CUT_GAIN = 12, 2e-4  # on the linear program, while each raises it by this share
MASTER_NODES, MASTER_GAP_SHARE = 2000, 0.2  # the latter is of the gap that is asked for
LEAST_RISE = 0.05  # of the way to the cutoff; with less, stronger cuts are tried
BLOCK_CUT_WORK, LEAST_PROOF_WORK = 1e-5, 2.0  # a few solves, by `Blocks.work`; of one commitment

# Switching: the number of topologies that are tried against the cost of the best.
TRIAL_START = replace(WARM_START, iterations=30)  # a topology that needs more is passed over
ELASTIC_ITERATIONS = 25  # what the search for a topology's least excess counts as
LEAST_SAVING, LEAST_RELIEF = 1e-6, 1e-3  # of a move, as shares of the cost and of the excess
FAILED_MOVES, LAST_FAILED_MOVES = 12, 200  # in a row; the last is before the kicks begin
KICK_SIZE, FAILED_KICKS = 3, 25  # the typical number of moves in one; so many may fail in a row
FORCED_SHARE, HELD_SHARE = 0.3, 0.3  # of kicks that make a switch; of branches held after one
KEPT_BRANCHES = 30_000  # over the tried topologies whose dispatch is kept: memory against solves
LOCAL_SEARCH_SHARE = 0.7  # of the work or the time, before branching has its turn
# Radial networks are first searched by estimated losses, which may rise by a share after a kick.
KICKS_A_TIE, ACCEPTED_RISE, SUGGESTED_TREES = 40, 0.01, 8
EXCHANGE_WORK, ESTIMATE_WORK = 1e-4, 3.0  # of one step on a small feeder; the most for one search
# Branching on switches: time against the gap.
ON_OFF_TOLERANCE, NODE_WORK = 1e-8, 0.01  # the latter is for stating one relaxation
LEAST_DOUBT = 0.02  # a branch's score is its flow, times this plus its distance from 0 or 1
ROUNDING_SPLITS, PROOF_SHARE = 5, 0.1  # splits for each rounding; of the budget, for one topology
STALL_WORK, FEW_TOPOLOGIES = 3.0, 3000  # after so much a bound must rise, unless so few are left

# Contingency generation: the size of each solve against the number of rounds.
ACTIVE_BUSES, ADDED_OUTAGES = 5_000, (4, 25)  # for each period; the least and most in one round
CHARGES_TOLERANCE = 1e-5  # of the objective: the error left in the charges of inactive outages
BINDING_SENSITIVITY = 1e-4  # of a typical price
NEARLY_SECURE = 1e-2  # an error, of the objective, after which the last optimum is a good start
CUTS_KEPT, CUT_MISSES = 4, 2  # an outage whose cuts have missed its charges so often is added
MOST_CONFLICTS = 4  # times that outages which conflict with the others are set aside
# Screening: optimising outages that the next round would cure, against more rounds.
SCREENED_BUSES = 40_000  # over the outages that are optimised before it is asked whether to go on
EVIDENCE_GROWTH = 6  # times as many outages must show a violation whenever it is postponed again
NEAR_RATING = 0.7  # a branch with less loading is left unrated at first
LOSS_WINDOW = 1e-3, 0.25  # least and most share by which centring may change the losses
# Workers: their start and their messages against the balance of their work. In buses × outages.
WORTH_PROCESSES, FLOW_TASK, OPTIMISING_TASK = 150_000, 100_000, 1_000
# The same for `capacity`, in buses × rows; and how many rows one with `secure` or `gap` is worth.
CAPACITY_WORTH_PROCESSES, LONG_ROW = 3_000, 30
# The bound of a secure study: its time against its gap.
RELAXED_BUSES, WORTH_A_THREAD = 8_000, 1_000  # over the outages of each period
MISSING_SENSITIVITY = 0.25  # the share that a relaxation which was begun early may lack
WORTH_A_BOUND = 1e-3  # of the objective, for the charges of an outage that is bounded alone

# Cone solves: time against the last digits of the bound.
ROUGH, FINE, ROUGH_ENVELOPE = 1e-6, 1e-9, 1e-5  # tolerances
FEASIBILITY_TEST = 0.1  # the tolerance where only a proof of infeasibility is of use
FINE_BRANCHES, FINE_BRANCHES_BESIDE = 1000, 50  # the most for FINE, alone and beside the dispatch
AGREEMENT = 2e-4  # of a bound with the solver's own objective; with less it is solved again
GAP_GROWTH = 1e-4  # by which an earlier solve's multipliers may prove less than they did there
SIDE_BY_SIDE_BUSES = 50_000  # with more the two loops take turns, to halve the memory
QDLDL_BLOCK_ROWS = 55  # a block of five buses; with larger ones a supernodal solver is faster
UNWATCHED_ROWS = 20_000  # a smaller solve ends in a moment, and is spared the callback
# Ratings that are left out of a relaxation: a smaller solve against a second one if any binds.
IDLE_WHEN_TRIED = 0.4  # loading in the extreme periods
TRIAL_PERIODS, TRIAL_TOLERANCE = 10, 1e-3  # from so many periods on, those two are solved first
IDLE_MOST_BRANCHES = 10_000  # with more, some guess is wrong
SCREENED_BRANCHES = 600  # with fewer, a transport model takes what it would save
ROUGH_LOADING, ROUGH_ERROR = 0.6, 0.5  # for those: of the rating; of the mean of the rough flows
IDLE_LOADING, IDLE_ERROR = 1 / 3, 0.2  # of the rating; of the power at the branch's buses
IDLE_LEAST_PRICE, IDLE_MOST_FULL = 0.6, 0.04  # of the mean price; the share of full branches
IDLE_FEWEST = 0.25  # of the branches; fewer are not worth the risk
WIDE_ANGLE_RANGE = 0.8  # radians; only then does a branch lose its angle limit with its rating
# The estimate itself: its time against its error.
TRANSPORT_ITERATIONS, TRANSPORT_BARRIER, TRANSPORT_CENTRING = 20, 0.1, 0.2
TRANSPORT_CAPACITY, REACTIVE_LOSS_PRICE = 0.85, 0.02  # of a rating; of the price of active losses
TRANSPORT_ELASTICITY = 0.02  # the share of a mean load that a bus gives up at twice the price
# The sizes of a relaxation's rows, which decide where Clarabel starts, and so its iterations.
CONE_ROW_SIZE, FLOW_ROW_SIZE, VOLTAGE_ROW_SIZE, OUTPUT_ROW_SIZE = 0.3, 0.7, 1.3, 0.4
DROP_ROW_SIZE = 0.5  # with 1, some congested networks take up to 70% more iterations
CONE_ROW_LOSSES = 3e-3, 1e2  # per unit; a cone's size follows its branch's loss over this range
VARIABLE_UNIT = 0.45  # with a larger one, rounding costs the bound its last digits

# The bound loop without a time limit: time against the gap.
BUDGET, BUDGET_A_BRANCH, UNASKED_BUDGET = 60.0, 2.0, 1.0  # of work; the last is without `gap`
UNASKED_SOLVE_BRANCHES, UNASKED_RANGE_BRANCHES = 300, 5000  # the most for which these are cheap
TRIAL_SHARE, LEAST_GAIN = 0.2, 0.02  # after this share of the budget, the bound must rise so fast
LOCAL_SEARCH_SPLITS = 4  # a local search follows every so many splits
# Semidefinite blocks: `Blocks.work` against the gap. 5e6 takes about a second an iteration.
CLIQUE_WORK, CHEAP_CLIQUE_WORK = 5e6, 1e6
CLIQUE_SIZES, SMALL_CLIQUE = (4, 5, 6, 8, 10, 13, 16, 20), 5
SMALL_BUS_BLOCK, LARGEST_BUS_BLOCK = 4, 16
LIGHT_BUS_BLOCKS, HEAVY_BUS_BLOCKS = (2e5, 6e5), (2e6, 5e6)  # the work that each stage may add
WORTH_A_STAGE = 0.15  # share of the gap that it must close
FEW_BRANCHES = 1000  # with more, blocks all over the network must first show that they pay
REGULARISATIONS = (1e-7, 2e-6)  # the weaker is more exact, but may break down


class NeighbourhoodSize(NamedTuple):
    buses: int  # the nearest so many keep their equations
    work: float  # their semidefinite blocks are kept up to this much of `Blocks.work`


class TighteningStage(NamedTuple):
    size: NeighbourhoodSize
    worth: float  # the share of the gap that one solve's work must close
    misses: int  # so many rounds in a row may fall short of that


# Bound tightening (OBBT), in the order of use: a larger neighbourhood narrows more, but slowly.
TIGHTEN_FIRST = (
    TighteningStage(NeighbourhoodSize(40, 1e4), 0.02, 1),
    TighteningStage(NeighbourhoodSize(300, 1e4), 0.02, 1),
)
TIGHTEN_WHILE_CHEAP = (TighteningStage(NeighbourhoodSize(300, 8e5), 0.005, 2),)
TIGHTEN_AGAIN = (TighteningStage(NeighbourhoodSize(300, 1e4), 0.01, 1),)
TIGHTEN_LAST = (TighteningStage(NeighbourhoodSize(300, 8e5), 0.001, 3),)
TIGHTEN_LARGE = (  # from FEW_BRANCHES on, in place of the first and the third
    TighteningStage(NeighbourhoodSize(40, 3e4), 0.02, 1),
    TighteningStage(NeighbourhoodSize(200, 2e5), 0.005, 2),
)
TIGHTENING_TOLERANCE, TIGHTENING_REGULARISATION = 3e-3, 1e-6
SOLVES_A_ROUND = 3  # a round of tightening takes the work of about so many relaxations
WORTH_TIGHTENING, NEARLY_REACHED = 0.08, 0.03  # a branching score; a share of a range
VIOLATION_WEIGHT = 0.3  # of a place's violation in its score, against that of its multiplier
WHOLE_BUSES, BINDING_MULTIPLIER = 8, 1e-3  # beyond the nearest buses only binding rows are kept
PROPAGATION_PASSES, WORTH_A_PASS = 30, 0.03  # go on while some range shrinks by this share
WIDEST_ANGLE, WIDEST_FLOW = 1.2, 1e3  # radians; flow scales. A wider range's cuts say nothing.

# The power flow: time spent on a state that has no solution against giving up too early.
FLOW_ITERATIONS, BROYDEN_ITERATIONS, LEAST_SQUARES_ITERATIONS = 30, 25, 40
SHORTEST_FLOW_STEP, DIVERGED_MISMATCH = 1 / 64, 1e12  # the latter in multiples of the tolerance
SWITCHING_ROUNDS = 30  # of all plants at once, and then again of one at a time
ODD_VOLTAGE = 0.4  # p.u. from 1; of the solutions that switching passes, such a one is taken last
RELEASING_RETRIES = 6  # where there is no solution with the plants that are at a limit
# The fast decoupled method goes first from so many nodes on. It gives way to Newton's if the
# mismatch does not halve in DECOUPLED_STALL iterations. Anderson's method mixes so many iterates.
DECOUPLED_NODES, DECOUPLED_ITERATIONS, DECOUPLED_STALL, DECOUPLED_MIXED = 1000, 30, 4, 3
# A PV curve: few steps against a smooth picture and no jump to another curve.
CURVE_STEP, CURVE_VOLTAGE_STEP, LARGEST_CORRECTION = 0.05, 0.03, 0.05  # of the factor; p.u.; p.u.
CORRECTOR_ITERATIONS, CURVE_STEPS = 8, 300  # the latter beside those that end at a reactive limit
# Outages that share one factorisation: fewer calls against arrays that stay in the cache.
BLOCK_BUSES, BLOCK_STATES = 100_000, (8, 128)
IN_PLACE_BUSES, IN_PLACE_STATES = 200_000, (8, 256)  # the same, where no state has its own network
WORTH_IN_PLACE = 4  # outages; fewer do not repay the set-up
WORTH_STAGES = 20_000  # entries of the right-hand sides; SuperLU substitutes fewer as quickly
STAGE_SQUARINGS = 2  # a stage has 2 to this power levels: fewer products against a fuller inverse
DENSE_UNKNOWNS = 200  # the last so many are solved by a dense inverse
BROYDEN_STALL = 5  # iterations; if the mismatch does not halve in them, Newton's method takes over
WORTH_DROPPING = 0.7  # finished states stay in a block until the others are less than this share
DC_OUTAGES = 16  # the same, in the DC model
BLOCK_SWITCHING_ROUNDS = 12  # if plants still switch then, Newton's method takes the state
REMOTE_PLANT_MOVE = 0.1  # p.u.; if a plant's voltage moves more, Newton's method takes the state
FEW_CUT_OFF = 10  # buses; each changes two rows of the Jacobian
RIGHT_HAND_SIDES = 8  # more would start the threads of BLAS, which are slow on busy cores

# A point that leaves out powers: up to so many are fitted within their limits, by a dense method.
FITTED_POWERS = 300

# Feeders. Above this admittance in per unit, rounding costs more than a variable for the current.
STIFF_ADMITTANCE = 1e3
FEEDER_FLOW_ITERATIONS, ANDERSON_DEPTH = 150, 5
# The searches in the order of use. They start from a power flow, so a small barrier comes first.
FEEDER_SEARCHES = (
    replace(GONDZIO, barrier=1e-3, push=0.02, iterations=100),
    MEHROTRA,
    CENTRAL_PATH,
)
TAP_SOLVES, TAP_NODES = 200, 200_000  # for better steps: the most solves, and their nodes in all
# The bound is dense: its memory grows with the square of the currents, and its time with the cube.
UNASKED_BOUND_CURRENTS, MOST_BOUND_CURRENTS = 3_500, 6_000  # without and with `gap`; 2 and 5 GB
SHARE_OF_DISCS = 0.25  # an ellipsoid grows by this share, which bounds it in flat directions
FEEDER_GAP, TIGHTENING_ROUNDS = 1e-4, 30  # where it stops unless a gap is asked for
