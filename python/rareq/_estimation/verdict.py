"""From a tally to an estimate, its interval, and the checks that the interval rests on."""

import math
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

_TRY_AUTO = 'try the method "guided", or "auto"'


def relative_error(plan: Plan, tally: Tally) -> float | None:
    """Standard error over estimate; None before two runs and a hit."""
    if not tally.hits or tally.runs < 2 or (plan.ratio and not tally.is_ratio):
        return None
    variance = max(tally.relative_variance, _least_variance(plan, tally))
    if plan.exact_relative_variance is not None and not _variance_is_unseen(plan, tally):
        variance = max(variance, plan.exact_relative_variance)
    # However alike the runs were, one in every so many might have been different.
    return max(math.sqrt(variance / tally.runs), 1 / tally.runs)


def _least_variance(plan: Plan, tally: Tally) -> float:
    """The plan's floor; or a higher one, where the sample is uneven and has precision to spare."""
    widened = UNEVEN_WIDENING**2 * tally.relative_variance
    is_spared = widened <= plan.spare_error**2 * tally.runs
    return widened if is_spared and _is_uneven(tally, plan.least_variance) else plan.least_variance


def _is_uneven(tally: Tally, least_variance: float) -> bool:
    """Only the sampled part of the variance that the error is reckoned from is in doubt."""
    sampled = min(tally.relative_variance / least_variance, 1) if least_variance else 1
    return tally.variance_of_variance * sampled**2 > MAX_VARIANCE_OF_VARIANCE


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
        log_value = (log_value + plan.log_factor) * (-1 if plan.inverse else 1)
        if plan.poisson and log_value > -30:
            log_value = math.log(-math.expm1(-math.exp(min(log_value, 30))))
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
    skewness = 0.0 if plan.ratio and tally.hits > tally.runs / 2 else tally.skewness_of_mean
    shift = min(max(skewness * (2 * z * z + 1) / 6 - z * z * error / 2, 0.0), z / 2)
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


def sample_is_small(plan: Plan, tally: Tally) -> bool:
    """Too few runs carry the estimate for the normal law to apply."""
    if plan.binary:
        return tally.hits < MIN_BINARY_HITS
    needed = min(MIN_EFFECTIVE_SAMPLE, plan.min_runs / 2)
    return tally.runs < plan.min_runs or not tally.hits or tally.effective_sample_size < needed


def tail_doubt(plan: Plan, tally: Tally) -> Notice | None:
    """Whether the weights' tail undermines the error estimate. More runs may clear it."""
    if plan.binary or plan.variance_finite is False:
        return None
    if plan.exact_relative_variance is not None:
        if not _variance_is_unseen(plan, tally):
            return None
        error = math.sqrt(plan.exact_relative_variance / tally.runs)
        message = (
            f"the solved variance puts the relative error at {error:.3g}, far above the sampled "
            f"one: the runs that matter have not been seen; {_TRY_AUTO}"
        )
        return Notice(code="unseen_variance", message=message)
    index = tally.tail_index or 0.0
    if index > MAX_TAIL_INDEX or _is_uneven(tally, _least_variance(plan, tally)):
        message = (
            f"a few runs rule the variance (the largest holds {tally.largest_share:.2%} of the "
            f"estimate), so the true error may be far larger; allow more runs, or {_TRY_AUTO}"
        )
        return Notice(code="heavy_tail", message=message)
    return None


def doubts(plan: Plan, tally: Tally) -> list[Notice]:
    """Every validity check that fails."""
    found = list(plan.doubts)
    if plan.variance_finite is False:
        message = (
            "this scheme's variance is infinite here, so its error bar means nothing and its "
            f"estimate is probably too low; {_TRY_AUTO}"
        )
        found.append(Notice(code="infinite_variance", message=message))
    if tally.cut:
        message = (
            f"{tally.cut} of {tally.runs} runs did not end and were cut off, so the estimate may "
            "be too low; if the network is unstable or rarely empties, ask overflow_within, "
            'or "until": "nodes_empty"'
        )
        found.append(Notice(code="runs_cut", message=message))
    if not tally.hits:
        message = (
            f"none of {tally.runs} runs reached the event, which does not make it impossible; "
            f"allow more time or runs, or {_TRY_AUTO}"
        )
        found.append(Notice(code="no_hits", message=message))
    elif sample_is_small(plan, tally):
        message = (
            f"{tally.runs} runs, worth {tally.effective_sample_size:.0f} equal hits, are too few "
            "to trust the interval; allow more time or runs"
        )
        found.append(Notice(code="few_hits", message=message))
    elif doubt := tail_doubt(plan, tally):
        found.append(doubt)
    return found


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
