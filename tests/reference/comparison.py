"""Hold the product to the reference on one case: to exact values by relative error, or statistically."""

import math
import random
from contextlib import nullcontext, suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import stats

from tests.reference import chain, closed_forms, product, simulator
from tests.reference.generator import options_of
from tests.reference.laws import Fixed
from tests.reference.layout import Layout, demand
from tests.reference.plant import AgeReplacement

# The product's promises, from docs/accuracy.md.
TOL, SIX_DIGITS, NINE_DIGITS, SMALLEST = 1e-8, 1e-6, 1e-9, 1e-100

# A right value is this many standard errors off once in 150,000 comparisons.
SIGMAS = 4.5
# A mean is near enough to normal once this many runs make up its spread.
FEWEST_RUNS = 30
# Histories of the reference's simulator, and of the product's, which is far quicker.
RUNS, PRODUCT_RUNS = 1000, 10_000
# The long run is one history, in this many batches of at least this many lives.
BATCHES, LIVES = 200, 5

RIGHT, WRONG, UNANSWERED, UNDECIDED = "right", "wrong", "unanswered", "undecided"
CHANCES = ("unavailability", "unreliability")
SIMULATED = (*CHANCES, "mean_unavailability", "expected_failures", "expected_cost")
LONG_RUN = ("unavailability", "rocof", "cost_rate", "production_availability")
# What is asked at the first time. At the horizon and in the long run, everything is.
EARLY = ("unavailability", "rocof", "production_availability")


class Finding(NamedTuple):
    verdict: str
    # Who gave the value, and what it was held to.
    sides: str
    measure: str
    t: float | None
    detail: str


def exact_values(case):
    """The value of each measure that the closed forms or the chain give, by its name and time."""
    values = closed_forms.values(case.plant, case.times)
    with suppress(chain.NoChain):
        values |= chain.values(case.plant, case.times)
    return values


def allowed_error(kind, measure, t, values):
    """What the manual promises for a model of that kind."""
    value = values[measure, t]
    if t in (None, math.inf) and kind != "general":
        return NINE_DIGITS * value + SMALLEST
    if "production" in measure:
        return max(TOL, SIX_DIGITS * (1 - value))
    if "cost" in measure:
        return max(TOL, SIX_DIGITS * value)
    if measure in ("unavailability", "rocof") and t < math.inf:
        mean = (
            values["mean_unavailability", t]
            if measure == "unavailability"
            else values["expected_failures", t] / t
        )
        if value < mean / 100:
            # In a trough only `tol` is promised.
            return TOL
    return SIX_DIGITS * value + SMALLEST


def agrees_in_mean(value, stderr, sample):
    """Whether a value with that standard error could be the sample's mean. None if the sample cannot tell."""
    mean, deviations = sample.mean(), (sample - sample.mean()) ** 2
    # Kish's effective number of runs behind the variance.
    if deviations.sum() ** 2 <= FEWEST_RUNS * (deviations**2).sum() or sample.std() <= TOL * abs(mean):
        return None
    return abs(value - mean) <= SIGMAS * math.hypot(stderr, stats.sem(sample))


def agrees_in_chance(chance, hits, runs):
    """The exact binomial test."""
    chance = min(max(chance, 0), 1)
    tail = min(stats.binom.cdf(hits, runs, chance), stats.binom.sf(hits - 1, runs, chance))
    return tail >= stats.norm.sf(SIGMAS)


def agrees_with_sample(value, sample):
    if sample.dtype == bool:
        return agrees_in_chance(value, sample.sum(), len(sample))
    return agrees_in_mean(value, 0, sample)


def fits_sample(measure, t, estimate, sample):
    """Whether an estimate of the product's and a sample of the reference's could have one mean."""
    if measure in CHANCES:
        hits = round(estimate.value * PRODUCT_RUNS)
        table = [[hits, PRODUCT_RUNS - hits], [sample.sum(), len(sample) - sample.sum()]]
        return stats.fisher_exact(table).pvalue >= 2 * stats.norm.sf(SIGMAS)
    return agrees_in_mean(estimate.value, estimate.stderr, sample)


def forgets_its_start(plant):
    """Whether a burn-in of some tens of lives is sure to reach the long run."""
    for copy in Layout(plant).copies:
        component = copy.component
        if not component.repair or any(isinstance(life.law, Fixed) for life in copy.lives):
            return False
        # Under type 1 the virtual age only grows, until a replacement.
        if copy.kijima and copy.kijima.type == 1 and not component.maintenance:
            return False
        if isinstance(component.maintenance, AgeReplacement):
            return False
        if component.test and component.test.coverage < 1 and not component.test.full_every:
            return False
    return True


def with_meaning(plant, measures):
    """Production has a meaning only where there is a demand, and a cost of 0 would prove nothing."""
    has = {"production": demand(Layout(plant)) < math.inf, "cost": "costs" in options_of(plant)}
    return [measure for measure in measures if all(has[word] for word in has if word in measure)]


def judge(sides, source, keys, reference_of, agrees, cap=nullcontext):
    """A finding for each measure and time. A reference is worked out only if the product answers."""
    for measure, t in keys:
        try:
            with cap():
                value = product.ask(source, measure, *([] if t is None else [t]))
        except product.NoAnswer as reason:
            yield Finding(UNANSWERED, sides, measure, t, str(reason))
            continue
        reference = reference_of((measure, t))
        agreed = agrees(measure, t, value, reference)
        verdict = UNDECIDED if agreed is None else RIGHT if agreed else WRONG
        spread = f" ± {stats.sem(1.0 * reference):.2g}" if np.ndim(reference) else ""
        yield Finding(verdict, sides, measure, t, f"{value} for {np.mean(reference):.12g}{spread}")


class Comparison:
    """`cap` gives a context for each call to a solver, which may end the call by raising `NoAnswer`.

    `runs` is the number of histories of the reference's simulator.
    """

    def __init__(self, case, seed, cap=nullcontext, runs=RUNS):
        self.case, self.seed, self.cap, self.runs = case, seed, cap, runs
        self.horizon = case.times[-1]
        self.model = product.compile_plant(case.plant)
        self.exact = exact_values(case)

    def solved_against_exact(self):
        meant = with_meaning(self.case.plant, [measure for measure, _ in self.exact])
        keys = [(m, t) for m, t in self.exact if m in meant and (t != self.case.times[0] or m in EARLY)]
        # The long run first, then in another order for each seed, so that a cap cuts off other measures.
        random.Random(self.seed).shuffle(keys)
        keys.sort(key=lambda key: key[1] != math.inf)
        return list(judge("solved, exact", self.model, keys, self.exact.get, self._is_close, self.cap))

    def solved_against_sampled(self):
        """For the measures that have no exact value."""
        plant = self.case.plant
        keys = [(m, math.inf) for m in with_meaning(plant, LONG_RUN) if forgets_its_start(plant)]
        keys += [(m, self.horizon) for m in with_meaning(plant, [*SIMULATED, "mean_production_availability"])]
        keys = [key for key in keys if key not in self.exact]

        def agrees(measure, t, value, sample):
            return agrees_with_sample(value, sample)

        return list(judge("solved, sampled", self.model, keys, self._sample, agrees, self.cap))

    def simulated(self):
        """The product's `simulate` against the exact values, or without them against the simulator."""
        try:
            histories = product.ask(self.model, "simulate", self.horizon, runs=PRODUCT_RUNS, seed=self.seed)
        except product.NoAnswer as reason:
            return [Finding(UNANSWERED, "simulated", "simulate", self.horizon, str(reason))]
        keys = [(measure, self.horizon) for measure in with_meaning(self.case.plant, SIMULATED)]
        if all(key in self.exact for key in keys):
            return list(judge("simulated, exact", histories, keys, self.exact.get, self._fits_exact))
        return list(judge("simulated, sampled", histories, keys, self._sample, fits_sample))

    def _is_close(self, measure, t, value, exact):
        if exact == math.inf:
            return value == exact
        return abs(value - exact) <= allowed_error(self.model.kind, measure, t, self.exact)

    def _fits_exact(self, measure, t, estimate, exact):
        if measure in CHANCES:
            return agrees_in_chance(exact, round(estimate.value * PRODUCT_RUNS), PRODUCT_RUNS)
        # Outages differ in length, so the spread of a total is known only from some hundreds of them.
        if self.exact["unreliability", t] * PRODUCT_RUNS < 10 * FEWEST_RUNS or estimate.stderr <= TOL * exact:
            return None
        return abs(estimate.value - exact) <= SIGMAS * estimate.stderr

    def _sample(self, key):
        return (self._long_run_samples if key[1] == math.inf else self._samples)[key]

    @cached_property
    def _samples(self):
        return simulator.samples(self.case.plant, self.horizon, self.runs, self.seed)

    @cached_property
    def _long_run_samples(self):
        life = max(life.law.mean for life in Layout(self.case.plant).lives)
        span = self.case.period * math.ceil(LIVES * life / self.case.period)
        return simulator.long_run_samples(self.case.plant, span, BATCHES, self.seed)
