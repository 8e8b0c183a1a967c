"""Every setting of the guided method, with its reason.

None can bias an estimate: they decide what it costs, and when it is doubted. Work is counted in
rough nanoseconds and never by the clock, so one seed gives one guide. Unless a reason says
otherwise, a value is a round one from a wide range that did equally well on the benchmarks.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tables:
    """The shape of V."""

    # A step reads every table that it touches, so their count sets its cost. Links of the
    # network may call for up to the most; other pairs are added only up to the usual count.
    usual_pairs: int = 28
    most_pairs: int = 80
    most_queues: int = 12
    most_rings: int = 11
    # In a deep network, each further table adds more noise than it removes error. So it has fewer
    # rings, and past its first queues none whose load is under this share of the target's.
    deep_rings: int = 8
    least_queues: int = 3
    light_share: float = 0.5
    # Of two queues that matter alike, the nearer comes first.
    hop_discount: float = 0.99
    # A route that carries less couples its two queues too weakly for a table.
    least_linking_route: float = 0.1
    # V is curved near its kinks and straight far from them, so gaps between knots grow.
    gap_growth: int = 4
    most_phase_knots: int = 8
    # An endless axis is flat beyond its start plus this many levels, until walks go there.
    reach_in_levels: int = 3
    # Two bursts have a table of their own; from three on, their count is an axis. It leaves out
    # sources whose bursts bring the targets less than this share of what the largest do.
    least_burst_sources: int = 3
    least_swing: float = 0.15
    # A gap that holds less of the visits cannot be learned any finer.
    least_gap_share: float = 0.02
    # Knots to add to each axis: the first count that keeps the solve within the most cells.
    added_knots: tuple[int, ...] = (6, 3, 1)
    most_cells: int = 9_000


@dataclass(frozen=True)
class Rounds:
    """One round of policy iteration: its sample, and its step."""

    # Enough walks to tell a bound to about a sixth of their spread; shorter ones than
    # `short_walk` give few states each, and so there are more.
    walks: int = 40
    short_walk: int = 200
    states_per_walk: int = 100
    states_per_tree: int = 40
    # The coordinates of all the sampled states together: 80 MB.
    most_entries: int = 20_000_000
    # More walks explore than exploit, since only they correct a V that is too low.
    explorers_per_walk: float = 2.0
    most_backlog_in_levels: float = 1.5
    most_roaming: int = 50_000
    # Under a guide whose log weights spread more, trees only grow until they are cut off.
    tree_spread: float = 3.0
    # A walk is cut at this many brisk walks plus this many typical ones, and at the most.
    brisk_limit: int = 5
    typical_limit: int = 8
    most_limit: int = 200
    # A whole Newton step overshoots. The smaller last ones average out the samples' noise.
    step: float = 0.85
    settling_steps: tuple[float, ...] = (0.5, 0.33)
    # A step that makes the walks clearly worse is quartered, this often at most.
    most_retreats: int = 6
    # That is a fall of the bound by the spread of the log weights, within these limits.
    tolerated_fall: tuple[float, float] = (0.3, 1.0)
    # With more squares or less smoothing, V stays too low where walks could linger on a long
    # queue. `Damping` in the kernel defines them; the inertia is per step of a brisk walk.
    squares: float = 3.0
    smoothing: float = 3e-4
    inertia: float = 1 / 15
    ridge: float = 5e-8
    # A deep network has many cells that few states reach, whose noise would trap the walks.
    deep_ridge: float = 5e-6
    most_fall: float = 10.0
    optimism: float = 0.3
    # From a guess whose walks never end, learning often fails, so its slope is raised until a
    # few trials do end.
    first_trials: int = 12
    most_guesses: int = 12
    # The mean time of a walk, over the horizon, at which the discount is left alone.
    punctual: tuple[float, float] = (0.8, 1.05)


@dataclass(frozen=True)
class Schedule:
    """When learning refines its tables, and when it ends."""

    # Of `max_seconds`; the runs that count need the rest. The first of two guides gets most.
    time_share: float = 0.4
    first_share: float = 0.7
    # Where a complete audit can stand in, a guide is not worth more work than this.
    spare_work: float = 5e8
    # Fewer rounds leave minor ways unseen, except by a guide that is all but perfect.
    least_rounds: int = 6
    superb_variance: float = 0.05
    rounds_spared: int = 2
    most_rounds: int = 60
    stages: int = 4
    # Learning ends once a tree's relative variance is good, and the runs that count would cost
    # less than a few further rounds; unless its bound has just risen notably.
    good_variance: float = 1.0
    rounds_worth: int = 4
    notable_rise: float = 0.03
    # The same for a guide that has stalled, since finer tables take several dearer rounds; and for
    # one that has levelled off.
    fair_variance: float = 8.0
    stage_worth: int = 12
    # A guide that has cost less than this is refined all the same, to catch minor ways.
    small_work: float = 4e7
    # Above this cost of a step, the second guide is not refined unless it disagrees.
    cheap_step: float = 100


@dataclass(frozen=True)
class Validation:
    """The checks on a learned guide."""

    # A validation run costs this share of the learning, within limits. If it finds this many
    # times the variance that the rounds did, learning goes on from its large trees.
    work_share: float = 0.3
    work_limits: tuple[float, float] = (2e7, 4e8)
    surprise: float = 3.0
    most_runs: int = 3
    # Two guides disagree if they differ by this many standard errors, and by the error wanted.
    disagreement: float = 4.0
    # A guide whose variance × work is this many times that of a good one is not trusted.
    poor_variance: float = 100.0
    # With this many hits, a validation run knows the variance better than the first runs that
    # count.
    large_sample: int = 2_000
    # Trees that are nearly alike say little about a minor way that the guide neglects, so their
    # variance is taken to be this at least; or less, where a complete audit would show such a way.
    least_variance: float = 0.04
    least_audited_variance: float = 0.01


@dataclass(frozen=True)
class Precedents:
    """Guides that are carried from one level of a search to another."""

    # Within this share of a level at which two guides agreed, no other way to the goal is taken
    # to have taken over, so one guide serves. From further off, learning afresh is as quick.
    most_change: float = 0.15
    # The shares of the level between which V is close to linear.
    middle: tuple[float, float] = (0.2, 0.85)
    # It has had the rounds that find minor ways; these fit it to its new level.
    least_rounds: int = 1


@dataclass(frozen=True)
class Recurrence:
    """The set that cuts a nominal path into excursions."""

    # It is the smallest of these quantiles that holds this share of the steps.
    quantiles: tuple[float, ...] = (
        0,
        0.1,
        0.3,
        0.5,
        0.6,
        0.7,
        0.8,
        0.9,
        0.95,
        0.98,
        0.99,
        0.997,
        0.999,
    )
    share: float = 0.02
    # The queues' own bounds together leave out at most this share of the steps.
    loose_share: float = 0.03
    # Enough of its states, or of a start's, to train on; and their coordinates together.
    origins: int = 300
    origin_entries: int = 100_000


@dataclass(frozen=True)
class Launching:
    """How a nominal path and its trees share the work."""

    # An event that fills this share of the steps is read off the path as cheaply.
    common_share: float = 0.02
    # Trees in one run at most, and in the fewest runs that may count.
    most_trees: int = 50
    least_trees: int = 1_000
    # No state's chance of a tree is below this share of the mean one.
    least_chance: float = 0.05
    # The way down from the level is walked by several copies, until a return has about the
    # chance exp(−this).
    return_cost: float = 4.0
    most_copies: int = 12
    # A network that is empty at fewer of its steps has busy cycles too long to guide as a whole.
    seldom_empty: float = 5e-4
    # Overflows count as a Poisson stream where they fill less than this share of the steps, and
    # that errs by less than this share of the error wanted.
    poisson_rarity: float = 1e-3
    poisson_error: float = 0.1
    # Where a complete audit can stand in, a pilot run is not worth more steps than this.
    spare_pilot_steps: float = 5e6
    # A typical path is traced at this many levels, with this work.
    path_levels: int = 50
    path_work: float = 3e8


TABLES, ROUNDS, SCHEDULE, PRECEDENTS = Tables(), Rounds(), Schedule(), Precedents()
VALIDATION, RECURRENCE, LAUNCHING = Validation(), Recurrence(), Launching()
