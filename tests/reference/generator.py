"""Random plants. A seed gives a family of laws, a few options, and a life of 10 to 100,000 repairs."""

import math
import random
import string
from dataclasses import replace
from typing import NamedTuple

from tests.reference.laws import Exponential, Fixed, Gamma, LogNormal, Shifted, Uniform, Weibull
from tests.reference.layout import Layout, demand
from tests.reference.plant import (
    AgeReplacement,
    BetaFactor,
    BlockReplacement,
    CommonCause,
    Component,
    FailureMode,
    GeometricRenewal,
    Kijima,
    KOutOfN,
    LoadSharing,
    MinimalRepair,
    Parallel,
    Plant,
    ProofTest,
    Series,
    Standby,
    Stock,
    Subsystem,
)

# Erlang times suit the chain, independent copies the closed forms, and the rest only the simulator.
FAMILIES = ("erlang", "independent", "erlang", "general")
# A chain's states grow with each option, where the simulator takes any number.
MOST_OPTIONS = {"erlang": 7, "independent": 6, "general": 14}

# The options that came later. Seeds from this one on draw them, and at least two of them.
EQUIPMENT_SEED = 20_000
EQUIPMENT = (
    *("modes", "age", "kijima", "minimal repair", "keeps age", "rotate", "load sharing"),
    *("test duration", "first replacement", "staggered replacement", "location"),
)
BLOCKS = ("series", "parallel", "k out of n", "standby")
DISCIPLINES = ("fifo", "priority", "preemptive")
INDEPENDENT = (
    *("series", "parallel", "k out of n", "count", "shared", "subsystem", "unrepaired"),
    *("age replacement", "test", "first", "staggered", "capacity", "demand", "costs"),
)
OPTIONS = (
    *INDEPENDENT,
    *("standby", "dormant", "switch", "running", *DISCIPLINES, "common cause", "beta factor"),
    *("block replacement", "coverage", "full test", "stock", "renewal", "stop when down", "delay"),
    *EQUIPMENT,
)
# The first seed that can draw an option. The seeds before it keep their plants.
FIRST_SEED = {"delay": 10_000} | dict.fromkeys(EQUIPMENT, EQUIPMENT_SEED)
NEEDS = {
    **dict.fromkeys(["dormant", "switch", "running", "keeps age", "rotate"], ("standby",)),
    **dict.fromkeys(["first", "coverage", "full test", "test duration"], ("test",)),
    "first replacement": ("block replacement",),
    "staggered replacement": ("block replacement", "count"),
    "staggered": ("test", "count"),
    "demand": ("capacity",),
}
# Pairs that cannot be declared together.
EXCLUSIVE = [
    *({"fifo", "priority"}, {"fifo", "preemptive"}, {"priority", "preemptive"}),
    {"first", "staggered"},
    {"first replacement", "staggered replacement"},
    {"rotate", "running"},
    {"modes", "renewal"},
    *({"kijima", "minimal repair"}, {"kijima", "renewal"}, {"minimal repair", "renewal"}),
    *({"beta factor", other} for other in ("renewal", "modes", "kijima", "minimal repair", "load sharing")),
]


class Case(NamedTuple):
    plant: Plant
    family: str
    # A typical life, in repairs.
    ratio: float
    # The times at which to ask. The last is the horizon of simulations.
    times: tuple
    # A whole number of every calendar's period.
    period: float


def random_case(seed):
    return Draw(seed).case()


class Draw:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.family = FAMILIES[seed % len(FAMILIES)]
        # The simulator would see no outage of a plant with long lives.
        self.ratio = 10 ** rng.uniform(1, 1.5 if self.family == "general" else 5)
        self.repair = rng.choice([2, 8, 24])
        self.life = self.ratio * self.repair
        # A multiple of 12, so that staggered dates are whole numbers, and coincide exactly.
        self.interval = 12 * math.ceil(max(self.life * 10 ** rng.uniform(-1, 0), 3 * self.repair) / 12)
        self.options = self.choose_options(seed)
        self.names = iter(string.ascii_letters)
        self.store = Stock(rng.choice([0, 1, 1, 2]), self.law(3 * self.repair), self.cost(300))
        # Closed forms from new need fixed repairs, and gamma lives where there are no tests.
        self.from_new = self.family == "independent" and rng.random() < 0.5

    def choose_options(self, seed):
        pool = INDEPENDENT if self.family == "independent" else OPTIONS
        pool = [option for option in pool if seed >= FIRST_SEED.get(option, 0)]
        if self.family == "erlang":
            pool = [option for option in pool if option != "age replacement"]
        elif self.family == "independent" and self.rng.random() < 0.5:
            # Three options bring tests, which would otherwise crowd out the other closed forms.
            pool = [option for option in pool if "test" not in (option, *NEEDS.get(option, ()))]
        chosen, drawn = set(), self.rng.sample(pool, self.rng.randint(2, MOST_OPTIONS[self.family]))
        if seed >= EQUIPMENT_SEED:
            later = {
                "independent": ("modes", "age", "minimal repair", "location"),
                "erlang": [option for option in EQUIPMENT if option != "location"],
            }.get(self.family, EQUIPMENT)
            drawn = self.rng.sample(later, 4 if self.family == "general" else 2) + drawn[1:]
        for option in drawn:
            wider = chosen | {option, *NEEDS.get(option, ())}
            if not any(pair <= wider for pair in EXCLUSIVE):
                chosen = wider
        return chosen

    # Numbers and laws.

    def has(self, option, chance=1):
        return option in self.options and self.rng.random() < chance

    def near(self, value):
        return float(f"{value * 2 ** self.rng.uniform(-0.7, 0.7):.3g}")

    def cost(self, typical):
        return self.near(typical) if self.has("costs") else 0

    def every(self):
        return self.interval * self.rng.choice([1, 1, 2])

    def fixed(self, mean):
        # An odd number of 64ths adds to a date without rounding, and never ends on another.
        return Fixed((2 * round(32 * self.near(mean)) + 1) / 64)

    def law(self, mean, fixed=0.25):
        law = self.unshifted_law(mean, fixed)
        if self.family != "erlang" and not isinstance(law, Fixed) and self.has("location", 0.5):
            return Shifted(law.mean, self.rng.choice([0.125, 0.5]), law)
        return law

    def unshifted_law(self, mean, fixed):
        """A law with about that mean. `fixed` is the chance of a fixed time, where the family has them."""
        rng, mean = self.rng, self.near(mean)
        if self.family == "erlang":
            # Kept and present ages show only in lives that wear.
            has_ages = not fixed and self.options & {"modes", "age", "keeps age", "rotate", "test duration"}
            wears = rng.random() < (0.5 if has_ages else 0.2)
            return Gamma(mean, rng.choice([2, 2, 3])) if wears else Exponential(mean)
        if rng.random() < fixed:
            return self.fixed(mean)
        if self.family == "general" and rng.random() < 0.5:
            return Exponential(mean)
        return rng.choice(
            [
                Weibull(mean, rng.choice([0.8, 1.5, 2, 3.5])),
                LogNormal(mean, rng.choice([0.3, 0.6])),
                Gamma(mean, rng.choice([1.5, 2.5])),
            ]
        )

    def duration(self):
        return self.rng.choice([None, self.law(self.repair / 2), self.fixed(self.repair / 2)])

    # Components.

    def component(self, first=False):
        """The first has every option, so that they meet. The others have some."""
        rng, chance = self.rng, 1 if first else 0.4
        fields = {
            "life": self.law(self.life, fixed=0),
            "repair": self.law(self.repair),
            "cost": self.cost(100),
        }
        if self.has("count", 1 if first else 0.1):
            fields["count"] = rng.choice([2, 2, 2, 3])
        if self.has("capacity"):
            fields["capacity"] = rng.choice([30, 50, 100])
        if self.has("stock", chance):
            fields["spares"] = self.store if rng.random() < 0.7 else replace(self.store)
        if self.has("delay", chance):
            fields["delay"] = self.law(2 * self.repair)
        if self.has("renewal", chance / (1 if first else 2)):
            # The product refuses a replacement that takes no time but may have to wait.
            time = (
                self.law(2 * self.repair)
                if fields.keys() & {"spares", "delay"} or rng.random() < 0.5
                else None
            )
            fields["renewal"] = GeometricRenewal(1.4, 0.8, rng.choice([1, 1, 2]), time, self.cost(500))
        if self.has("test", chance):
            fields["test"] = self.proof_test(staggered="count" in fields)
        fields["maintenance"] = self.maintenance(first, staggered="count" in fields)
        if self.has("kijima", chance):
            fields["renewal"] = Kijima(rng.choice([0.2, 0.6]), rng.choice([1, 2]))
        if self.has("minimal repair", chance):
            fields["renewal"] = MinimalRepair()
            if self.family == "independent":
                # Without a replacement there is no long run.
                fields["maintenance"] = AgeReplacement(self.near(self.life), self.duration(), self.cost(40))
        if self.has("modes", chance):
            fields |= {"life": None, "modes": self.modes()}
        if self.has("age", chance):
            fields["age"] = self.age(fields.get("count", 1), fields.get("modes"))
        component = Component(next(self.names), **fields)
        if self.has("beta factor"):
            component = replace(component, life=Exponential(float(f"{self.life:.3g}")))
        if self.has("unrepaired", 0 if first and len(self.options) > 3 else 0.8):
            component = replace(component, repair=None, test=None, spares=None, renewal=None, delay=None)
            if component.modes:
                component = replace(
                    component, modes=tuple(FailureMode(m.name, m.life) for m in component.modes)
                )
        return self.with_closed_form(component) if self.family == "independent" else component

    def modes(self):
        """Each has some options of its own, and leaves the others to the component."""
        rng, count = self.rng, 2 if self.family == "erlang" else self.rng.choice([2, 3])
        return tuple(
            FailureMode(
                name,
                self.law(count * self.life, fixed=0),
                repair=self.law(2 * self.repair) if rng.random() < 0.6 else None,
                delay=self.law(self.repair) if self.has("delay", 0.4) else None,
                cost=self.cost(300) if rng.random() < 0.5 else None,
                spares=replace(self.store) if self.has("stock", 0.3) else None,
            )
            for name in ("seal", "bearing", "shaft")[:count]
        )

    def age(self, count, modes):
        def one():
            return self.near(0.6 * self.life)

        if modes and self.rng.random() < 0.5:
            return {mode.name: one() for mode in modes[1:]}
        return tuple(one() for _ in range(count)) if count > 1 and self.rng.random() < 0.6 else one()

    def proof_test(self, staggered):
        every, staggered = self.every(), staggered and self.has("staggered")
        # The manual does not say in which order staggered copies queue when a full test finds several.
        ordered = staggered and self.options & {*DISCIPLINES, "stock"}
        return ProofTest(
            every,
            first=every * self.rng.choice([0.25, 0.5, 1.5]) if self.has("first") else None,
            staggered=staggered,
            coverage=self.rng.choice([0.6, 0.9]) if self.has("coverage") else 1,
            full_every=every * self.rng.choice([2, 3]) if self.has("full test") and not ordered else None,
            cost=self.cost(10),
            duration=self.duration() or self.law(self.repair) if self.has("test duration") else None,
        )

    def maintenance(self, first, staggered):
        if self.has("age replacement", 1 if first else 0.3):
            return AgeReplacement(self.near(0.7 * self.life) + 0.001, self.duration(), self.cost(40))
        if self.has("block replacement", 1 if first or "age replacement" in self.options else 0.5):
            plan = BlockReplacement(self.every(), self.duration(), self.cost(40))
            if self.has("first replacement"):
                return replace(plan, first=plan.every * self.rng.choice([0.25, 0.5, 1.5]))
            return replace(plan, staggered=staggered and self.has("staggered replacement"))
        return None

    def with_closed_form(self, component):
        if component.modes or component.renewal or component.age:
            return replace(component, test=None)
        if component.test:
            return replace(component, repair=self.fixed(self.repair / 2), maintenance=None)
        if component.maintenance and self.rng.random() < (1 if self.from_new else 0.3):
            # It cannot fail before its replacement age, so it stays in step with others and with the tests.
            duration, every = self.fixed(self.repair / 4), self.every()
            plan = AgeReplacement(every - duration.mean, duration, self.cost(40))
            return replace(component, life=Uniform(3 * every, 0.5), maintenance=plan)
        if self.from_new and component.repair:
            life = Gamma(component.life.mean, self.rng.choice([1, 1.5, 2.5]))
            return replace(component, life=life, repair=self.fixed(self.repair))
        return component

    # Blocks and plants.

    def block(self, kind, part):
        """A block of the part and of as many new components as it needs."""
        running = 2 if self.has("running") else 1
        least = {"k out of n": 3, "standby": running + 1}.get(kind, 2)
        parts = [part]
        while sum(getattr(part, "count", 1) for part in parts) < least or self.rng.random() < 0.1:
            parts.append(self.component())
        self.rng.shuffle(parts)
        if kind == "standby":
            dormant = self.law(2 * self.life, fixed=0) if self.has("dormant") else None
            switch = self.rng.choice([0.7, 0.95]) if self.has("switch") else 1.0
            keeps_age, rotate = self.has("keeps age"), self.every() if self.has("rotate") else None
            if dormant and (keeps_age or rotate) and self.has("modes"):
                # The wear of a spare would belong to none of its modes.
                parts, dormant = [without_wear(part) for part in parts], Exponential(dormant.mean)
            return Standby(tuple(parts), dormant, switch, running, keeps_age, rotate)
        if kind == "load sharing":
            return LoadSharing(
                self.rng.randint(1, max(len(parts) - 1, 1)), tuple(parts), self.rng.choice([1, 1.5])
            )
        if kind == "k out of n":
            return KOutOfN(2, tuple(parts))
        return Series(tuple(parts)) if kind == "series" else Parallel(tuple(parts))

    def structure(self):
        kinds = [kind for kind in BLOCKS if self.has(kind)] or ["parallel"]
        if self.has("standby", 0.1):
            kinds.append("standby")
        self.rng.shuffle(kinds)
        if self.has("load sharing"):
            # Its parts are components.
            kinds = ["load sharing", *(kinds if self.options & set(BLOCKS) else [])]
        part = self.component(first=True)
        for kind in kinds:
            part = self.block(kind, part)
        if self.has("shared"):
            supply = replace(self.component(), capacity=None)
            part = Parallel((Series((supply, part)), Series((supply, self.component()))))
        return part

    def common_causes(self, part):
        rng, causes = self.rng, []
        components = list(dict.fromkeys(copy.component for copy in Layout(Plant((part,))).copies))
        if self.has("beta factor"):
            alike = [c for c in components if c.life == components[0].life]
            causes.append(BetaFactor(rng.choice([0.02, 0.2]), tuple(alike[: rng.choice([2, 3])])))
        if self.has("common cause"):
            dated = rng.random() < 0.4
            for component in rng.sample(components, min(len(components), 2 if dated else 1)):
                struck = {component: None, rng.choice([component, rng.choice(components)]): None}
                law = Fixed(2 * self.every()) if dated else self.law(3 * self.life, fixed=0)
                causes.append(CommonCause(law, tuple(struck)))
        return tuple(causes)

    def case(self):
        rng, part = self.rng, self.structure()
        plant = Plant((part,), common_cause=self.common_causes(part), down_cost=self.cost(50))
        for discipline in DISCIPLINES:
            if self.has(discipline):
                plant = replace(plant, crews=rng.choice([1, 1, 1, 2]), discipline=discipline)
        plant = replace(plant, stop_when_down=self.has("stop when down"))
        if self.has("subsystem"):
            count = 2 if len(Layout(plant).copies) < 3 and rng.random() < 0.5 else 1
            subsystem = Subsystem("unit", plant, count, 60 if self.has("capacity") else None)
            # A stock cannot serve both sides of a subsystem's edge.
            self.options.discard("stock")
            plant = Plant(
                (self.block(rng.choice(["series", "parallel"]), subsystem),), down_cost=self.cost(50)
            )
        if self.has("demand") or (self.has("capacity") and demand(Layout(plant)) == math.inf):
            plant = replace(plant, demand=rng.choice([40, 80, 120]))
        # Just after a date, while the work that began on it is under way; and after a few lives.
        times = 2 * self.interval + 0.3 * self.repair, 2 * self.interval + self.near(2 * self.life) + 0.37
        return Case(plant, self.family, self.ratio, times, 12 * self.interval)


def without_wear(part):
    """The same where each failure mode has an exponential life."""
    if not isinstance(part, Component):
        return replace(part, parts=tuple(map(without_wear, part.parts)))
    modes = [replace(mode, life=Exponential(mode.life.mean)) for mode in part.modes or ()]
    return replace(part, modes=tuple(modes) or None)


def options_of(plant):
    """The options that a plant has, read from the plant itself and not from what was drawn."""
    layout = Layout(plant)
    components = [copy.component for copy in layout.copies]
    tests = [component.test for component in components if component.test]
    plans = [c.maintenance for c in components if isinstance(c.maintenance, BlockReplacement)]
    times = [life.law for life in layout.lives] + [component.repair for component in components]
    sites = [site.description for site in layout.sites]
    causes = [cause for site in sites for cause in site.common_cause]
    standbys = [block.description for block in layout.standbys]
    places = [layout.top]
    for node in places:
        places += getattr(node, "parts", [])
    kinds = {type(getattr(node, "description", None)) for node in places}
    kinds |= {type(item) for item in (*causes, *(component.maintenance for component in components))}
    found = {
        "series": Series in kinds,
        "parallel": Parallel in kinds,
        "k out of n": KOutOfN in kinds,
        "standby": standbys,
        "count": any(c.count > 1 for c in components),
        "shared": len(set(places)) < len(places),
        "subsystem": len(sites) > 1,
        "unrepaired": any(not c.repair for c in components),
        "dormant": any(s.dormant for s in standbys),
        "switch": any(s.switch < 1 for s in standbys),
        "running": any(s.running > 1 for s in standbys),
        **{name: any(s.crews and s.discipline == name for s in sites) for name in DISCIPLINES},
        "common cause": CommonCause in kinds,
        "beta factor": BetaFactor in kinds,
        "age replacement": AgeReplacement in kinds,
        "block replacement": BlockReplacement in kinds,
        "test": tests,
        "first": any(t.first for t in tests),
        "staggered": any(t.staggered for t in tests),
        "coverage": any(t.coverage < 1 for t in tests),
        "full test": any(t.full_every for t in tests),
        "stock": layout.stores,
        "renewal": any(copy.geometric for copy in layout.copies),
        "delay": any(c.delay for c in components),
        "stop when down": any(s.stop_when_down for s in sites),
        "capacity": any(c.capacity for c in components),
        "demand": plant.demand,
        "costs": any(c.cost for c in components),
        "modes": any(c.modes for c in components),
        "age": any(c.age for c in components),
        "kijima": any(isinstance(c.renewal, Kijima) for c in components),
        "minimal repair": any(isinstance(c.renewal, MinimalRepair) for c in components),
        "keeps age": any(s.keeps_age for s in standbys),
        "rotate": any(s.rotate for s in standbys),
        "load sharing": LoadSharing in kinds,
        "test duration": any(t.duration for t in tests),
        "first replacement": any(plan.first for plan in plans),
        "staggered replacement": any(plan.staggered for plan in plans),
        "location": any(isinstance(law, Shifted) for law in times),
    }
    return {option for option in OPTIONS if found[option]}
