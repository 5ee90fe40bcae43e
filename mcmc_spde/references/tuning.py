"""The tuning constants of references and of warm-up, each with the source of its value.

They decide how fast a run is, and never which law it samples. "Set by hand on `name`" means that
the value was chosen by trial and not optimised, and that ``python -m benchmarks name`` is the table
on which a change would show. A unit of *work* is about a nanosecond.
"""


class Tuning:
    """The record. A benchmark switches a heuristic off by setting an attribute of `TUNING`."""

    # The search for modes

    #: The descents from other starts in a search for modes. Set by hand on `corpus`.
    restarts: int = 3
    #: Above this work of a factor, about a millisecond, a search in φ restarts once. Set by hand on
    #: `corpus`.
    expensive_factor: float = 1e6
    #: More descents are made while a solver has had fewer calls than this. Set by hand on
    #: `inverse`.
    few_calls: int = 1200
    #: The most expansions in one descent, where four or five are usual. Set by hand on `corpus`.
    most_expansions: int = 40
    #: The most steps of L-BFGS that share one expansion. Set by hand on `inverse`.
    shared_steps: int = 20
    #: A fall in minus the log density that ends a descent. It is that of one sd from a Gaussian's
    #: mode.
    slight_gain: float = 0.5
    #: The most nodes on which a user's term is differenced, at three evaluations each. Set by hand;
    #: no table has such a case.
    most_differenced: int = 200
    #: A search in φ has settled when its next step promises less than this. Set by hand on
    #: `corpus`.
    settled_step: float = 0.3
    #: The starts that are tried for each parameter, of which the best are descended from. Set by
    #: hand on `corpus`.
    tried_a_parameter: int = 8
    #: A mode of φ is dropped if its log mass is this far below the heaviest one's. That is a share
    #: of 0.1 %.
    negligible_mass: float = 7.0
    #: A mode of the field is dropped if its log density is this far below the highest. Set by hand
    #: on tests/references/test_laplace.py.
    negligible_density: float = 20.0
    #: A run must visit each mode of φ that has this share of the mass. Set by hand; no table has
    #: such a case.
    visited_mass: float = 0.02
    #: The share of the promised fall that a step must achieve (Nocedal and Wright, 2006, section
    #: 3.1).
    sufficient_fall: float = 1e-4
    #: The steps that L-BFGS remembers. Nocedal and Wright (2006, section 7.2) advise 3 to 20.
    remembered_steps: int = 20
    #: A fall of the energy that ends L-BFGS. It is that of 0.2 sds from a Gaussian's mode.
    slight_fall: float = 0.02

    # The law of the unknowns

    #: For each round of importance sampling, its draws for each parameter, and the efficiency that
    #: ends the fit. Set by hand on `corpus`.
    rounds: tuple[tuple[int, float], ...] = (
        (45, 0.7), (45, 0.42), (60, 0.36), (60, 0.3), (60, 0.3), (60, 0.25), (60, 0.0),
    )  # fmt: skip
    #: The least share of those draws that an expensive factor gets, and one that is interpolated.
    #: Set by hand on `corpus` and `surveys`.
    least_draws: tuple[float, float] = (0.6, 0.18)
    #: The draws for each parameter in the rounds that follow over an interpolant. Set by hand on
    #: `cod`, where they raise the acceptance of jumps from 0.25 to 0.45 on the finer mesh.
    interpolated_rounds: tuple[int, ...] = (15, 30, 45)
    #: The steps, in sds, by which a ridge is followed from a mode. Set by hand on `heuristics`.
    ridge_steps: tuple[float, ...] = (3.0, 2.0, 3.0, 4.0, 6.0)
    #: A ridge is taken to be straight along a log or a logit with an sd below this. Set by hand on
    #: `cod` and `corpus`.
    straight_sd: float = 0.25
    #: A ridge ends where the log density has fallen by this much. Set by hand on `corpus`.
    empty_rise: float = 11.0
    #: The importance draws around each point of a ridge. Set by hand on `corpus`.
    draws_a_ridge: int = 16
    #: The power that flattens φ's law. Set by hand on `heuristics`.
    flat_power: float = 0.33
    #: The flattened law's share while a fit explores, and in its last round. Set by hand on
    #: `corpus`.
    flat_shares: tuple[float, float] = (0.6, 0.15)
    #: Their share of an importance sample. Set by hand on `heuristics`.
    exploring_share: float = 0.15
    #: The prior's share of an importance sample. Set by hand on `heuristics`.
    prior_share: float = 0.08
    #: So many of the largest importance weights are cut to one level. Set by hand on `corpus`.
    clipped_weights: int = 6
    #: The draws of z over which φ's conditional laws are averaged. Set by hand on `corpus`.
    draws_of_z: int = 16
    #: Above this variance of their log weights, Gaussian draws of z give way to the chains' draws.
    #: Set by hand on `corpus`.
    most_gaussian_error: float = 6.0
    #: The most that a draw's log density is raised by, for mass that a wrong mean hides. Set by
    #: hand on `corpus`.
    most_hidden: float = 30.0
    #: The degrees of freedom of a Student component. Set by hand on `corpus`.
    freedom: int = 10
    #: The most by which the Yeo–Johnson power of a warp differs from 1. Set by hand on
    #: `heuristics`.
    most_bend: float = 0.7
    #: The most components of a mixture. Set by hand on `heuristics`.
    most_components: int = 8
    #: The effective draws that each coefficient of a mixture needs. Set by hand on `corpus`.
    draws_a_coefficient: float = 8.0
    #: The least weight of a component of φ's law. Set by hand on `corpus`.
    least_weight: float = 0.03
    #: The iterations of expectation–maximisation for one mixture. Set by hand on `corpus`.
    mixture_iterations: int = 8
    #: A fit has settled if φ's law has moved by less than so many sds. Set by hand on `corpus`.
    most_shift: float = 1.0
    #: Below this efficiency of the unknowns' law, the summary has a note. Set by hand on `corpus`.
    poor_efficiency: float = 0.1

    #: A run begins again if its ESS is this many times below the plan, and its jumps stuck. Set by
    #: hand on `corpus`.
    restart_shortfall: float = 3.0
    #: They stuck where φ stayed for so many steps. With half of the jumps accepted, chance alone
    #: does that once in 30,000 steps.
    stuck_steps: int = 15
    #: The places, with any repeats, around which φ's law is learnt again. Set by hand on `corpus`.
    stuck_places: int = 10
    #: The most times that a run begins again. Set by hand on `corpus`.
    most_restarts: int = 2

    # Jumps of the unknowns

    #: The step, in sds, of the differences that show how z changes φ's law. Set by hand on
    #: `corpus`.
    coupling_step: float = 0.3
    #: A jump's length, in sds of φ given z, along an axis that z holds. Set by hand on `corpus`.
    jump_length: float = 1.8
    #: The widths of the defensive components of Hesterberg (1995), relative to the fitted law. Set
    #: by hand on `corpus`.
    defensive_widths: tuple[float, float] = (1.2, 3.0)
    #: Their share of the chains' proposals. Set by hand on `heuristics`.
    defensive_share: float = 0.07
    #: The acceptance rate of a jump from a tail if z did not matter, as assumed to choose the jumps
    #: of a step. Set by hand on `heuristics`.
    tail_acceptance: float = 0.55
    #: The most jumps of a step, which then leave θ in a tail once in a hundred steps.
    most_jumps: int = 6

    # Local expansions

    #: Local expansions are added while misfits add this to the autocorrelation time. Set by hand on
    #: `corpus`.
    most_harm: float = 0.5
    #: A misfit counts as at most this, at which most jumps are refused anyway. Set by hand on
    #: `corpus`.
    worst_misfit: float = 6.0
    #: The most local expansions. Set by hand on `heuristics`.
    most_local: int = 12
    #: The most local expansions that one round adds. Set by hand on `corpus`.
    expansions_a_round: int = 3
    #: Expansions that are closer than this, in sds, would make the kriging singular. Set by hand on
    #: `corpus`.
    nearest_expansions: float = 0.05
    #: The power of distance by which local expansions are kriged. It must be below 2. Set by hand
    #: on `corpus`.
    variogram_power: float = 1.5
    #: The share of the distance between expansions that counts all axes alike. Set by hand on
    #: `corpus`.
    isotropic_share: float = 0.1
    #: The most steps of one variational fit. Set by hand on `heuristics`.
    variational_steps: int = 5
    #: The antithetic pairs of a variational step. Set by hand on `corpus`.
    antithetic_pairs: int = 8

    # The choice of a factor

    #: About how many factors a fit takes, to guess its work. `surveys` counts them.
    factors_of_a_fit: int = 300
    #: If a sparse fit would take more work than this, the spectral one goes first. Set by hand on
    #: `headline`.
    expensive_fit: float = 3e10
    #: Data space serves if its guessed step costs less than so many guessed sparse ones. Set by
    #: hand on `heuristics`.
    sparse_step_factor: float = 8.0
    #: A factor is interpolated only if it costs so many gradients. Set by hand on `cod`.
    interpolated_gradients: float = 3.0
    #: It must also cost this much work. Set by hand on `cod`.
    least_interpolated_work: float = 1.5e5
    #: The most parameters of an interpolant. Set by hand on `heuristics`.
    most_interpolated: int = 12
    #: An interpolant serves as far out as the mean square of its error in the log density is below
    #: this. Set by hand on `cod`.
    most_interpolation_error: float = 6.0
    #: Its points are spread for so many times φ's sds. Set by hand on `cod`.
    interpolated_width: float = 1.2
    #: The power of the distance by which that mean square grows there. On `cod` it is 12 to 18.
    error_growth: float = 12.0
    #: It serves so many times as far out as it was found to be that good. Set by hand on `cod`.
    border_margin: float = 1.25
    #: The least share of the jumps beyond that which are tried. Set by hand on `cod`.
    least_tried: float = 0.2
    #: The most sds from φ's centre that an interpolant serves. Set by hand on `corpus`.
    reach: float = 7.0

    # The spectral reference

    #: The most kriged nodes, over √nodes. Their matrix then takes 0.15·4² = 2.4 units of work a
    #: node, which is less than the transforms do.
    most_kriged: float = 4.0
    #: A node is kriged if its excess curvature times its variance is above this. Set by hand on
    #: `clustered`.
    kriged_excess: float = 0.5
    #: The factor by which kriging must lengthen a step. It doubles the transforms of one.
    worth_kriging: float = 2.0
    #: For each node, what skewness adds to the sum of the squared excesses. Set by hand on
    #: `clustered`.
    other_errors: float = 0.02
    #: The tuned step, times the fourth root of that sum. Measured on `headline` and `clustered`.
    spectral_step: float = 1.35
    #: The angle by which one step may turn φ at a fixed z. On the same tables the acceptance rate
    #: has fallen by a twentieth at 0.85.
    parameter_angle: float = 0.6
    #: The shares of the mean curvature among which the spectral reference's is chosen. The first
    #: is the default. On `clustered` the speed is level within a factor of 1.5 of the best share.
    centrings: tuple[float, ...] = tuple(1.4**-k for k in range(8))
    #: The least draws by which it is chosen, if there are so many. Set by hand on `clustered`.
    centring_draws: int = 24
    #: What a variance of nodes/2 in the energy adds to θ's autocorrelation time, as a multiple of
    #: the time without it. Measured on the bramble canes of `clustered`.
    energy_walk: float = 8.0
    #: Two shares are about as good if those times differ by less than this factor. Set by hand
    #: on `headline` and `clustered`.
    centring_margin: float = 1.25
    #: The draws of z to which the shear is fitted. Set by hand on `clustered`.
    shear_draws: int = 20
    #: The steps of L-BFGS for each row of the shear. Set by hand on `clustered`.
    shear_steps: int = 3
    #: The sds by which φ is moved to fit the shear. Set by hand on `clustered`.
    shear_nudge: float = 0.05

    # The low-rank reference

    #: A direction is dropped if the data add less than this to its precision, so 1 % to its sd. Set
    #: by hand on `inverse`.
    slight_eigenvalue: float = 0.02
    #: The most eigenpairs of a low-rank curvature. Set by hand on `inverse`.
    most_rank: int = 400
    #: The bytes that one array of eigenvectors may take. Set by hand; no table reaches it.
    most_rank_bytes: float = 2.5e8
    #: The most modes of the prior along which a solver is differenced. Set by hand on `inverse`.
    most_modes: int = 512
    #: The modes that are differenced at a time. Set by hand on `inverse`.
    modes_a_block: int = 16
    #: Differences end with the block that adds less than this to the trace. Set by hand on
    #: `inverse`.
    slight_trace: float = 0.05
    #: The same in a descent, where a rough curvature will do. Set by hand on `inverse`.
    slight_trace_in_a_descent: float = 2.0
    #: A difference's step in prior sds, long enough to hide a solver's tolerance. Set by hand on
    #: `inverse`.
    difference_step: float = 1e-3
    #: The steepest difference is checked with a step so many times as long. Set by hand; no table
    #: has a jump, but tests/sampling/test_step_functions.py does.
    checking_step: float = 10.0
    #: The share of a window's calls that new curvatures may cost. Set by hand on `inverse`.
    curvature_share: float = 0.25
    #: The fewest points at which a refit takes the curvature. Set by hand on `inverse`.
    fewest_curvatures: int = 4
    #: The most such points. Set by hand on `inverse`.
    most_curvatures: int = 64
    #: Curvatures that take more calls than this each may be half as few. Set by hand on `inverse`.
    expensive_curvature: int = 150
    #: The share of their weight that earlier curvatures keep at a refit. Set by hand on `inverse`.
    remembered: float = 0.6
    #: The most draws that are carried to other parameters, by an eigendecomposition each. Set by
    #: hand; no table has such a case.
    most_carried: int = 200
    #: The latest points from which a coarse model's error is learnt. Set by hand on `inverse`.
    most_errors: int = 2000
    #: The most outputs of a coarse model on which its error is regressed. Set by hand on `inverse`.
    most_outputs: int = 100
    #: The penalties among which that regression's is chosen. Set by hand on `inverse`.
    ridge_penalties: tuple[float, ...] = tuple(10.0**power for power in range(-9, 4))
    #: The folds of the cross-validation that chooses it. Set by hand on `inverse`.
    folds: int = 4
    #: What the first chain on a coarse model costs, in fine solves. It is 32 steps at the default
    #: ``coarse_cost``. Set by hand on `inverse`.
    coarse_chain_cost: float = 0.64

    # Fixed references

    #: The most rounds of Newton's method in `laplace`. Set by hand on
    #: tests/references/test_laplace.py.
    newton_rounds: int = 20
    #: A round ends when so many steps have not halved the decrement. Set by hand on the same tests.
    newton_patience: int = 10
    #: The dispersed starts from which `laplace` looks for other modes. Set by hand on the same
    #: tests.
    laplace_restarts: int = 6
    #: The antithetic pairs of each step of recentring, 400 gradients in all. Set by hand on
    #: `headline`.
    recentring_pairs: tuple[int, ...] = (16, 32, 152)
    #: The most by which rounding H may move a draw's log density. Set by hand on
    #: tests/references/test_low_rank.py.
    most_rounding: float = 1e-3
    #: The shares of the lift to diagonal dominance that are tried on an indefinite Hessian. The
    #: last one suffices, by Gershgorin's theorem.
    lifts: tuple[float, ...] = (0.01, 0.1, 1.0)
    #: The rounds of L-BFGS that bring in a far start. Set by hand on
    #: tests/sampling/test_chain_starts.py.
    far_rounds: int = 4
    #: The steps of each. Set by hand on the same tests.
    far_steps: int = 40
    #: With no gradient, its evaluations in a subspace. Set by hand on the same tests.
    far_subspace_budget: int = 1500
    #: The directions of that subspace. Set by hand on the same tests.
    far_directions: int = 24
    #: And then in all nodes. Set by hand on the same tests.
    far_budget: int = 5000

    # The windows of warm-up

    #: The chains of a window of warm-up, which are as many as a run has by default.
    chains: int = 4
    #: The steps of `HMC` in the first window. Set by hand on `inverse`.
    first_window: int = 10
    #: The most leapfrog steps in the first window; later ones have twice that. Set by hand on
    #: `headline`.
    first_steps: int = 32
    #: The fewest steps to tune or to measure, if a window has an overhead. Set by hand on
    #: `headline`.
    shortest_window: int = 30
    #: What any window costs in Python, in units of work, so about 20 ms. Set by hand on `headline`.
    window_overhead: float = 2e7
    #: The share of the run that a window may take beyond its length. Set by hand on `headline`.
    window_share: float = 0.025
    #: The most work that a window may take beyond its length. Set by hand on `headline`.
    most_allowance: float = 1.5e8
    #: The most draws of a chain from which a window estimates its time. Set by hand on `headline`.
    most_window_draws: int = 1000
    #: The points that a chain gives a fit: the fewest, the most, and their bytes. Set by hand on
    #: `inverse`.
    looks: tuple[int, int, float] = (8, 400, 2e8)
    #: The work of storing one draw and of judging it. Set by hand on `headline`.
    keeping_work: float = 4000.0
    #: For each node, about the least work of an effective draw by `HMC`. Set by hand on `headline`.
    least_cost: float = 60.0

    # Refits, and the choice of a kernel

    #: A fit that learns goes on until it has cost this share of the run. Set by hand on `inverse`.
    learning_share: float = 0.05
    #: The fewest refits of a fit that learns, and the tries of a coarse model. Set by hand on
    #: `inverse`.
    fewest_refits: int = 3
    #: The most refits of a fit that does not learn. Set by hand on `corpus`.
    most_refits: int = 4
    #: An earlier window stays a candidate if a refit costs so many times as much. Set by hand on
    #: `inverse`.
    benefit_of_doubt: float = 1.7
    #: If the fit learns, that window must also have so many effective draws. Set by hand on
    #: `inverse`.
    convincing_draws: int = 50
    #: A candidate that costs so many times the best is dropped. Set by hand on `headline`.
    hopeless: float = 3.0
    #: A kernel that can stick for longer than a window must win by this factor. Set by hand on
    #: `headline`.
    sticking_penalty: float = 1.3
    #: Trajectories that diverge are retried, unless it is this share of them. At a wall the retries
    #: all fail, after about 20 times the steps, so they then add at most twice the work.
    most_diverged: float = 0.1
    #: A reference fits closely if pCN is accepted more often than this. Set by hand on `headline`.
    close_acceptance: float = 0.78
    #: pCN's τ over such a reference. Its ρ = (2 − τ)/(2 + τ) is −0.27, so a mean has (1 − ρ)/(1 +
    #: ρ) = 1.75 times the ESS of independent draws, and a square has (1 − ρ²)/(1 + ρ²) = 0.86
    #: times.
    overshoot: float = 3.5
    #: The largest τ of pCN over a reference that may lack tails. Set by hand on `inverse`.
    safe_tau: float = 0.4
    #: The share of an inner leapfrog step's work that single precision saves. Set by hand on
    #: `headline`.
    saved_by_singles: float = 0.45
    #: The work of a run, about a second, from which single precision is compiled. Set by hand on
    #: `cold-start`.
    worth_compiling: float = 1e9

    # The guide of a path

    #: A state of up to so many numbers is steered whole, since bases would cost what they save. Set
    #: by hand on `paths`.
    whole_state: int = 16
    #: An SDE of up to so many components has unrolled loops. For Lorenz 96 they take half a second
    #: to compile with 8, and with 16 seven times that, which is more than they save.
    unrolled_state: int = 8
    #: A direction of the state is dropped if later readings would shrink its variance by less than
    #: the first share; and one of the noise, if by less than the second over the number of steps.
    #: On Allen–Cahn and Fisher–KPP of `paths`, a tenth of these gives up to twice the directions
    #: and hardly more acceptance.
    least_information: tuple[float, float] = (0.03, 0.3)
    #: The most numbers in a guide's bases, which take four bytes each and are read twice for a
    #: gradient. Set by hand on `paths`.
    most_basis_numbers: float = 3e7
    #: The paths whose spread tells which directions matter. Set by hand on `paths`.
    spread_paths: int = 6
    #: The fewest and the most paths over which a guide's linearisation is averaged, and the work
    #: that this may take, about a second. Set by hand on `paths`.
    guide_paths: tuple[int, int, float] = (4, 16, 1e9)
    #: The filter is run so many sds from the mean of the unknowns. It is near √3, the node of
    #: Gauss–Hermite quadrature with three points.
    guide_node: float = 1.7
    #: The most unknowns whose pairs have terms in a guide's quadratics. Set by hand on `paths`.
    most_paired: int = 10
    #: The fewest and the most starts of the search for a path, and the work, about a second,
    #: after which it ends once two of them agree on the best. Set by hand on `paths`.
    path_starts: tuple[int, int, float] = (2, 24, 1.2e9)
    #: Every other start is the best of so many draws, at so many of the first times of readings.
    #: Set by hand on the predator and prey of tests/references/test_guide.py.
    screened_starts: int = 64
    screening_times: int = 3
    #: The horizon moves on until the squared standardised errors of the forecast exceed twice
    #: their number by this much. Set by hand on `paths`.
    forecast_misfit: float = 50.0
    #: The fewest and the most moves of the horizon, and the work that they may take. Set by hand on
    #: `paths`.
    horizons: tuple[int, int, float] = (5, 300, 2e9)
    #: The most Gauss–Newton steps at one horizon, and the most steps in the unknowns' marginal
    #: density at the last. Set by hand on `paths`.
    path_steps: tuple[int, int] = (6, 30)
    #: An unknown takes long jumps if its sd is above this share of its prior's; and their sd, as a
    #: multiple of the prior's. Set by hand on `paths`.
    long_jump: tuple[float, float] = (0.3, 1.5)
    #: The acceptance rate that trajectories over a guide are tuned to. A path that falls to another
    #: branch of its dynamics meets a cliff, which shorter steps meet less often. Set by hand on
    #: `paths`.
    path_acceptance: float = 0.85
    #: Half of τ may move the answer by this many sds before warm-up warns. The error of a scheme of
    #: first order is then two sds.
    step_shift: float = 1.0
    #: Two half steps may differ from a whole one by this share of its length. That is reached at a
    #: rate of 0.8/τ by an explicit step, and never by the linear part of a scheme.
    step_defect: float = 0.2

    # The plan of a run

    #: The budget's evaluations of V for each effective draw: about 5 million by default. Set by
    #: hand on `inverse`.
    evaluations_a_draw: int = 4000
    #: The budget's work for each effective draw: about a minute by default. Set by hand on `runs`.
    work_a_draw: float = 6e7
    #: A noise near zero is taken for an exact fit if an effective draw takes more steps than this.
    #: Very precise data take about 3, and the exact fits of tests/diagnostics and `corpus` over 30.
    collapsed_time: float = 10.0
    #: From this much work on, a step is worth keeping and an early look pays. Set by hand on
    #: `headline`.
    expensive_draw: float = 1e5
    #: The bytes of fields within which a run keeps over 1.5 draws for each effective one, keeps
    #: over one, and may grow. Set by hand on `growth`.
    field_bytes: tuple[float, float, float] = (3e8, 1e9, 2e9)


TUNING = Tuning()
