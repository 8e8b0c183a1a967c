"""From a tally to an estimate, its interval, and the checks that the interval rests on."""

import math
from dataclasses import dataclass
from statistics import NormalDist

from rareq._estimation.plan import Plan
from rareq._estimation.quantity import LN10, UNBOUNDED, Quantity, interval
from rareq._estimation.tally import Tally
from rareq._model.result import Diagnostics, Interval, Notice

MIN_EFFECTIVE_SAMPLE = 200
MIN_BINARY_HITS = 30
# Past these, the sample variance rests on a handful of runs.
MAX_VARIANCE_OF_VARIANCE = 0.1
MAX_TAIL_INDEX = 0.7
# A solved variance this many times the sampled one lies in runs that will not be seen soon.
UNSEEN_VARIANCE = 25
# An error this many times the sampled one holds even if a few runs rule the variance.
UNEVEN_WIDENING = 2
# Unless it is all but one run's, when the sample says nothing of how many more there are.
ONE_RUN_RULES = 0.8
# Replicas whose relative variance is above this are too far from normal for a handful to do.
MAX_REPLICA_VARIANCE = 0.1
# A right estimate is this many standard errors from its reference once in 2,000 times. An error
# that is widened to cover the reference leaves it this many away.
REFERENCE_ERRORS, COVERED_ERRORS = 3.5, 1.5
# How much more work to advise where the sample gives no forecast.
_BLIND_FACTOR = 10.0
# These methods are `auto`'s own last word on a rare event.
_GENERAL_METHODS = ("guided", "windows")


@dataclass(frozen=True)
class Spent:
    """What was asked, and the seconds that went into it, for advice on what to try next."""

    kind: str = ""
    planning: float = 0.0
    sampling: float = 0.0

    def more(self, factor: float) -> str:
        """Advice to sample `factor` times as much."""
        times = f"allow about {_rounded_up(factor):g} times as many runs"
        seconds = _rounded_up(1.5 * self.planning + factor * self.sampling)
        return f"{times} (a max_seconds of {max(seconds, 1):g})" if self.sampling else times


def _rounded_up(value: float) -> float:
    """To one digit."""
    unit = 10.0 ** math.floor(math.log10(value)) if value > 0 else 1.0
    return float(f"{math.ceil(value / unit) * unit:.1g}")


def _or_auto(plan: Plan) -> str:
    is_named = plan.reason == Plan.reason and plan.method not in _GENERAL_METHODS
    return ', or try the method "auto"' * is_named


def sampling_error(plan: Plan, tally: Tally) -> float | None:
    """The part of the relative error that more runs lower; None before two runs and a hit."""
    if not tally.hits or tally.runs < 2 or (plan.ratio and not tally.is_ratio):
        return None
    variance = max(tally.relative_variance, _least_variance(plan, tally))
    if plan.exact_relative_variance is not None and not _variance_is_unseen(plan, tally):
        variance = max(variance, plan.exact_relative_variance)
    # However alike the runs were, one in every so many might have been different.
    return max(math.sqrt(variance / tally.runs), (not plan.replicas) / tally.runs)


def relative_error(plan: Plan, tally: Tally) -> float | None:
    """Standard error over estimate, with what is allowed for bias."""
    if (error := sampling_error(plan, tally)) is None:
        return None
    covering = reference_gap(plan, tally) / COVERED_ERRORS
    return max(error, plan.least_error, covering * (covering <= plan.spare_error))


def log_answer(plan: Plan, log_mean: float) -> float:
    """The logarithm of the answer that a mean of the runs stands for."""
    log_value = (log_mean + plan.log_factor) * (-1 if plan.inverse else 1)
    if plan.poisson and log_value > -30:
        return math.log(-math.expm1(-math.exp(min(log_value, 30))))
    return log_value


def reference_gap(plan: Plan, tally: Tally) -> float:
    """How far the estimate is from the plan's reference, in logarithms; 0 if chance explains it."""
    reference, error = plan.reference, sampling_error(plan, tally)
    if reference is None or error is None:
        return 0.0
    gap = log_answer(plan, tally.log_mean) - reference.log_value
    noise = math.hypot(max(error, plan.least_error), reference.error)
    return abs(gap) if abs(gap) > REFERENCE_ERRORS * noise and gap * reference.side >= 0 else 0.0


def _least_variance(plan: Plan, tally: Tally) -> float:
    """The plan's floor; or a higher one, where the sample is uneven and has precision to spare."""
    widened = UNEVEN_WIDENING**2 * tally.relative_variance
    is_spared = widened <= plan.spare_error**2 * tally.runs and not plan.replicas
    is_uneven = MAX_VARIANCE_OF_VARIANCE < _unevenness(tally, plan.least_variance) <= ONE_RUN_RULES
    return widened if is_spared and is_uneven else plan.least_variance


def _unevenness(tally: Tally, least_variance: float) -> float:
    """Only the sampled part of the variance that the error is reckoned from is in doubt."""
    sampled = min(tally.relative_variance / least_variance, 1) if least_variance else 1
    return tally.variance_of_variance * sampled**2


def _variance_is_unseen(plan: Plan, tally: Tally) -> bool:
    solved = plan.exact_relative_variance
    return solved is not None and solved > UNSEEN_VARIANCE * max(tally.relative_variance, 0.1)


def estimate(
    plan: Plan, tally: Tally, confidence: float, is_probability: bool
) -> tuple[Quantity, Interval | None]:
    """The estimate, if there is one, and its interval, if one is valid."""
    if plan.binary and tally.runs:
        centre = math.log(tally.hits / tally.runs) if tally.hits else None
        low, high = _binomial_bounds(tally, confidence)
    elif not tally.hits or (plan.ratio and not tally.is_ratio):
        return UNBOUNDED, None
    else:
        centre = tally.log_mean
        below, above = _log_margins(plan, tally, confidence)
        low, high = centre - below, centre + above

    def scaled(log_value: float) -> Quantity:
        log_value = log_answer(plan, log_value)
        return Quantity.exp(min(log_value, 0.0) if is_probability else log_value)

    ends = (scaled(high), scaled(low)) if plan.inverse else (scaled(low), scaled(high))
    return UNBOUNDED if centre is None else scaled(centre), interval(*ends, confidence)


def _normal_quantile(confidence: float) -> float:
    return -NormalDist().inv_cdf((1 - confidence) / 2)


def _log_margins(plan: Plan, tally: Tally, confidence: float) -> tuple[float, float]:
    """How far the interval reaches below and above the estimate, in logarithms.

    The quantile is Student's to first order, with the degrees of freedom that the variance
    estimate is worth. A right-skewed sample underestimates its mean and its variance
    together, so the interval moves up by the Edgeworth term, less what the logarithm
    already gives.
    """
    error = relative_error(plan, tally)
    if error is None:
        return math.inf, math.inf
    z = _normal_quantile(confidence)
    freedom = min(tally.runs - 1, 2 / max(tally.variance_of_variance, 1e-12))
    quantile = z + (z**3 + z) / (4 * freedom)
    shift = min(max(tally.skewness_of_mean * (2 * z * z + 1) / 6 - z * z * error / 2, 0.0), z / 2)
    return error * (quantile - shift), error * (quantile + shift)


def _binomial_bounds(tally: Tally, confidence: float) -> tuple[float, float]:
    """Logarithms of Wilson's bounds with continuity correction; exact with no hit.

    A run that was cut might have hit, so the upper bound counts it as a hit.
    """
    runs, z = tally.runs, _normal_quantile(confidence)

    def bound(count: float, sign: int) -> float:
        root = z * math.sqrt(z * z + 4 * count * (1 - count / runs))
        return math.log((2 * count + z * z + sign * root) / (2 * (runs + z * z)))

    low = bound(tally.hits - 0.5, -1) if tally.hits else -math.inf
    possible = tally.hits + tally.cut
    if not possible:
        return low, math.log(-math.expm1(math.log((1 - confidence) / 2) / runs))
    return low, bound(possible + 0.5, 1) if possible < runs else 0.0


def _shortfall(plan: Plan, tally: Tally) -> float:
    """The runs that the normal law needs, over those that were made."""
    if not tally.hits:
        return math.inf
    if plan.binary:
        return MIN_BINARY_HITS / tally.hits
    needed = min(MIN_EFFECTIVE_SAMPLE, plan.min_runs / 2)
    return max(plan.min_runs / tally.runs, needed / tally.effective_sample_size)


def sample_is_small(plan: Plan, tally: Tally) -> bool:
    """Too few runs carry the estimate for the normal law to apply."""
    return _shortfall(plan, tally) > 1


def tail_doubt(plan: Plan, tally: Tally, spent: Spent = Spent()) -> Notice | None:
    """Whether the weights' tail undermines the error estimate. More runs may clear it."""
    if plan.binary or plan.variance_finite is False:
        return None
    if plan.exact_relative_variance is not None:
        if not _variance_is_unseen(plan, tally):
            return None
        error = math.sqrt(plan.exact_relative_variance / tally.runs)
        message = (
            f"the true relative error is {error:.3g}, far more than these runs show, since the "
            f"runs that matter have not been seen; use another method{_or_auto(plan)}"
        )
        return Notice(code="unseen_variance", message=message)
    is_uneven = _unevenness(tally, _least_variance(plan, tally)) > MAX_VARIANCE_OF_VARIANCE
    if plan.replicas:
        is_uneven &= tally.relative_variance > MAX_REPLICA_VARIANCE
    if is_uneven or (tally.tail_index or 0.0) > MAX_TAIL_INDEX:
        message = (
            f"a few runs dominate the estimate (one gives {tally.largest_share:.2%} of it), "
            f"so the true error may be far larger; {spent.more(_BLIND_FACTOR)}"
        )
        return Notice(code="heavy_tail", message=message + _or_auto(plan))
    return None


def _reference_doubt(plan: Plan, tally: Tally) -> Notice | None:
    gap = reference_gap(plan, tally)
    if plan.reference is None or gap / COVERED_ERRORS <= plan.spare_error:
        return None
    other = Quantity.exp(plan.reference.log_value).plain or math.nan
    message = (
        f"a second method gives about {other:.2g}, so this estimate probably misses "
        f"{plan.reference.suspect}; ask about a smaller part of the network{_or_auto(plan)}"
    )
    return Notice(code="missed_regime", message=message)


def _cut_doubt(tally: Tally, spent: Spent) -> Notice:
    message = (
        f"{tally.cut} of {tally.runs} runs did not end and were cut off, so the estimate may be "
        "too low; the network may be unstable, or stay full for very long"
    )
    advice = {
        "overflow": ': ask overflow_within, or "until": "nodes_empty"',
        "overflow_within": ", or the horizon be too long: try a shorter one",
    }
    return Notice(code="runs_cut", message=message + advice.get(spent.kind, ": ask stability"))


def doubts(plan: Plan, tally: Tally, spent: Spent = Spent()) -> list[Notice]:
    """Every validity check that fails."""
    found: list[Notice | None] = list(plan.doubts)
    if plan.variance_finite is False:
        message = (
            "this method's variance is infinite here, so its error bar means nothing and its "
            f"estimate is probably too low; use another method{_or_auto(plan)}"
        )
        found.append(Notice(code="infinite_variance", message=message))
    if tally.cut:
        found.append(_cut_doubt(tally, spent))
    if not tally.runs:
        seconds = _rounded_up(max(5 * (spent.planning + spent.sampling), 5))
        message = f"stopped before the first run had ended; try a max_seconds of {seconds:g}"
        found.append(Notice(code="stopped_early", message=message))
    elif not tally.hits:
        message = (
            f"none of {tally.runs} runs reached the event, which does not make it impossible; "
            f"{spent.more(_BLIND_FACTOR**2)}{_or_auto(plan)}"
        )
        found.append(Notice(code="no_hits", message=message))
    elif sample_is_small(plan, tally):
        message = (
            f"too few runs reached the event to trust the interval (in effect "
            f"{tally.effective_sample_size:.0f} of {tally.runs}); "
            f"{spent.more(1.5 * _shortfall(plan, tally))}"
        )
        found.append(Notice(code="few_hits", message=message))
    else:
        found.append(tail_doubt(plan, tally, spent))
    found.append(_reference_doubt(plan, tally))
    return [doubt for doubt in found if doubt]


def diagnostics(plan: Plan, tally: Tally, is_probability: bool) -> Diagnostics:
    known = Diagnostics(
        hits=tally.hits,
        cut_runs=tally.cut,
        exact_relative_variance=plan.exact_relative_variance,
        variance_finite=plan.variance_finite,
    )
    if not tally.hits:
        return known
    sampled = {
        "effective_sample_size": tally.effective_sample_size,
        "relative_variance": tally.relative_variance,
        "largest_share": tally.largest_share,
        "variance_of_variance": tally.variance_of_variance,
        "tail_index": tally.tail_index,
    }
    return known.model_copy(update=sampled | (_efficiency(plan, tally) if is_probability else {}))


def _efficiency(plan: Plan, tally: Tally) -> dict[str, float | None]:
    """Miretskiy's index ln E[Y²] / ln E[Y] (2.29), which is 2 at best, and Juneja and Nicola's
    reduction factor: variance × transitions of plain simulation over this scheme's."""
    log_p = tally.log_mean + plan.log_factor
    variance = plan.exact_relative_variance or tally.relative_variance
    if plan.ratio or log_p >= 0 or not variance or plan.variance_finite is False:
        return {}
    figures: dict[str, float | None] = {"efficiency_index": 2 + math.log1p(variance) / log_p}
    if plan.plain_transitions and tally.transitions:
        work = plan.plain_transitions * tally.runs / (variance * tally.transitions)
        log_gain = math.log(-math.expm1(log_p) * work) - log_p
        figures |= {"gain": Quantity.exp(log_gain).plain, "log10_gain": log_gain / LN10}
    return figures
