"""Random plants whose rates, outages and costs differ by many powers of ten, and a question for each.

Each is Markov, or falls into small independent parts, so that a solver gives the truth. To hold `estimate` to
many of them: python -m tests.support.stiff_plants FIRST COUNT. With `tables` after that, the simulated rows
of `summary`, `importance` and `sensitivity` are held to the solved ones in turn.
"""

import math
import random
import sys
import warnings
from collections import Counter
from unittest import mock

import relgraph as rg
from relgraph.engines.choice import limited

YEAR = 8760.0
# Ranges of the mean life, the mean repair and the cost of a failure.
SEVERITIES = [
    ((200, 3e3), (0.02, 1), (10, 200)),
    ((3e3, 2e5), (3, 150), (1e3, 2e4)),
    ((5e6, 1e9), (800, 9e3), (1e6, 1e9)),
]
NUISANCE, ORDINARY, DISASTER = range(3)
STATIONARY = {"start": rg.STATIONARY}
QUESTIONS = [
    ("unavailability", (), {}),
    ("cost_rate", (), {}),
    ("rocof", (), {}),
    ("mttf", (), {}),
    ("mean_unavailability", (10 * YEAR,), {}),
    ("unreliability", (200.0,), {}),
    ("expected_cost", (5 * YEAR,), {}),
    ("unavailability", (3.3 * YEAR,), {}),
    ("mdt", (), {}),
    ("rocof", (1.4 * YEAR,), {}),
    ("unreliability", (48.0,), STATIONARY),
    ("interval_reliability", (math.inf, 2.0), {}),
    ("production_availability", (), {}),
]
FIRST_PASSAGES = ("mttf", "unreliability", "interval_reliability")


class Builder:
    """Draws the blocks of one plant. Lives wear only if `may_wear`."""

    def __init__(self, seed, may_wear, has_capacities):
        self.rng, self.may_wear, self.has_capacities = random.Random(seed), may_wear, has_capacities
        self.causes = []

    def between(self, low, high):
        return float(f"{math.exp(self.rng.uniform(math.log(low), math.log(high))):.2g}")

    def part(self, name, severity=None, is_markov=False, **options):
        rng = self.rng
        life, repair, cost = (
            self.between(*span) for span in SEVERITIES[rng.randrange(3) if severity is None else severity]
        )
        laws = {"life": rg.Exponential(mean=life), "repair": rg.Exponential(mean=repair)}
        if self.may_wear and not is_markov and rng.random() < 0.6:
            long_job = rng.choice([rg.Exponential(mean=YEAR), rg.Deterministic(YEAR / 2)])
            rarity = self.between(1e-6, 1e-3)
            repairs = [
                rg.LogNormal(mu=round(math.log(repair), 2), sigma=rng.choice([0.5, 1, 2])),
                rg.Mixture([laws["repair"], long_job], weights=[1 - rarity, rarity]),
                rg.Deterministic(repair),
            ]
            laws = {
                "life": rg.Weibull(shape=rng.choice([0.8, 1.5, 3]), scale=life),
                "repair": rng.choice(repairs),
            }
        capacity = rng.choice([50, 100]) if self.has_capacities else None
        return rg.Component(name, cost=cost, capacity=capacity, **laws, **options)

    def single(self, name):
        return self.part(name, self.rng.choice([NUISANCE, DISASTER, DISASTER]))

    def voted(self, name):
        needed, count = self.rng.choice([(1, 2), (2, 3), (1, 3)])
        copies = self.part(name, count=count, is_markov=(has_cause := self.rng.random() < 0.3))
        self.causes += [rg.BetaFactor(self.between(1e-5, 0.1), copies)] * has_cause
        return rg.KOutOfN(needed, copies)

    def unlike_pair(self, name):
        return rg.Parallel(self.part(name), self.part(f"{name} backup"))

    def standby(self, name):
        parts = [self.part(name, is_markov=True), self.part(f"{name} spare", is_markov=True)]
        dormant = self.rng.choice([None, rg.Exponential(mean=self.between(1e5, 1e8))])
        return rg.Standby(
            parts, dormant=dormant, keeps_age=False, switch=1 - self.rng.choice([0, 1e-2, 1e-5])
        )

    def stocked(self, name):
        stock = rg.Stock(self.rng.randint(1, 3), lead_time=rg.Exponential(mean=self.between(50, 3e3)))
        return rg.Parallel(
            self.part(name, ORDINARY, is_markov=True, count=self.rng.randint(1, 2), spares=stock)
        )

    def tested(self, name):
        rng = self.rng
        partial = (
            {"coverage": rng.choice([0.9, 0.9999]), "full_every": 5 * YEAR} if rng.random() < 0.5 else {}
        )
        test = rg.ProofTest(rng.choice([YEAR / 4, YEAR]), **partial)
        return rg.Parallel(
            self.part(name, rng.choice([ORDINARY, DISASTER]), True, count=rng.randint(1, 2), test=test)
        )

    def maintained(self, name):
        kind = self.rng.choice([rg.AgeReplacement, rg.BlockReplacement])
        policy = kind(YEAR / 2, duration=rg.Exponential(mean=self.between(1, 24)))
        serviced = self.part(name, ORDINARY, is_markov=True, maintenance=policy)
        return rg.Parallel(serviced, self.part(f"{name} backup", is_markov=True))

    def bridge(self, name):
        ends = [("in", "x"), ("in", "y"), ("x", "y"), ("x", "out"), ("y", "out")]
        links = [(*pair, self.part(f"{name} {k}")) for k, pair in enumerate(ends)]
        return rg.Network(links, source="in", target="out")

    def tree(self, name):
        rng = self.rng
        events = [
            rg.Event(f"{name} {k}", probability=self.between(1e-4, 0.1)) for k in range(rng.randint(4, 8))
        ]
        inputs = [*events, self.part(name)]
        return rg.FaultTree(
            rg.Or([rg.And(rng.sample(inputs, rng.randint(2, 4))) for _ in range(rng.randint(2, 5))])
        )


def stiff_plant(seed):
    """An assembly, and the name, the arguments and the options of a measure."""
    name, arguments, options = QUESTIONS[seed % len(QUESTIONS)]
    rng, is_passage = random.Random(-seed - 1), name in FIRST_PASSAGES
    crews, has_capacities = rng.choice([None, None, 1, 2]), name == "production_availability"
    builder = Builder(seed, crews is None and not is_passage, has_capacities)
    kinds = [builder.single, builder.voted, builder.unlike_pair, builder.standby, builder.stocked]
    if crews is None and not has_capacities:
        kinds += [builder.bridge]
        kinds += [] if is_passage else [builder.tested, builder.maintained, builder.tree]
    blocks = [
        rng.choice(kinds)(letter) for letter in "abc"[: 2 if crews or is_passage else rng.randint(2, 3)]
    ]
    more = {"crews": crews, "down_cost": rng.choice([0, 1e4]), "common_cause": builder.causes}
    return rg.Assembly(blocks, **more), name, arguments, options


def verdict(seed, **settings):
    """How an estimate to 10% fares, and a line on it. A far miss is off by over the interval's width."""
    plant, name, arguments, options = stiff_plant(seed)
    model = rg.compile(plant)
    try:
        with warnings.catch_warnings(action="error", category=rg.AccuracyWarning):
            truth = getattr(model, name)(*arguments, **options)
    except (rg.AccuracyWarning, rg.UnsupportedError):
        return "no truth", ""
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = model.estimate(name, *arguments, rtol=0.1, seed=seed, **options, **settings)
    line = f"seed {seed}, {name}{arguments}: {found!r} for {truth:.9g}"
    if any(issubclass(warning.category, rg.AccuracyWarning) for warning in caught):
        return "warned", f"{line}. {caught[0].message}"
    return outcome_of(truth, found.low, found.high), line


def outcome_of(truth, low, high, slack=0.0):
    # A solver's own promise, on the small side of a probability.
    slack += 1e-6 * min(abs(truth), abs(1 - truth)) + 1e-15 * abs(truth)
    miss = 0 if low <= truth <= high else max(low - truth, truth - high) - slack
    return "covered" if miss <= 0 else "just missed" if miss <= high - low else "far miss"


def table_verdicts(seed, most_work=6.0):
    """The same for each row of a table. One warning stands for all of its rows."""
    plant, name, arguments, options = stiff_plant(seed)
    tables = [
        ("value", lambda model: model.summary().to_frame()),
        ("failure_share", lambda model: model.importance()),
        ("elasticity", lambda model: model.sensitivity(lambda m: getattr(m, name)(*arguments, **options))),
    ]
    column, table = tables[seed % len(tables)]
    try:
        with warnings.catch_warnings(action="error", category=rg.AccuracyWarning), limited(most_work):
            truths = table(rg.compile(plant))[column]
    except (rg.AccuracyWarning, rg.UnsupportedError, rg.ArgumentError):
        return [("no truth", "")]
    with (
        mock.patch("relgraph.engines.registry.ENGINES", ()),
        mock.patch("relgraph.compiler.MOST_WORK", most_work),
        warnings.catch_warnings(record=True, action="always") as caught,
    ):
        found = table(rg.compile(plant, simulate=True, rtol=0.05, seed=seed))
    if any(issubclass(warning.category, rg.AccuracyWarning) for warning in caught):
        return [("warned", f"seed {seed}, {column}: {caught[0].message}")]
    rows = [
        (row, truth, *found.loc[row, ["low", "high"]])
        for row, truth in truths.dropna().items()
        if row in found.index
    ]
    return [
        (
            outcome_of(truth, low, high, 1e-9 * (column != "value")),
            f"seed {seed}, {column} of {row}: {low:.6g} to {high:.6g} for {truth:.6g}",
        )
        for row, truth, low, high in rows
    ]


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:3])
    tally = Counter()
    for seed in range(first, first + count):
        for outcome, line in table_verdicts(seed) if sys.argv[3:] else [verdict(seed, max_seconds=10)]:
            tally[outcome] += 1
            if outcome not in ("covered", "no truth"):
                print(f"{outcome}: {line}", flush=True)
    print(dict(tally))
