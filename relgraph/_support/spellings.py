"""What to write instead, when a declaration is called as another tool or a textbook would have it.

Other names are explained and never accepted: the same letter is a shape in one tool and a scale in the next.
"""

import difflib
import functools
import inspect
import reprlib
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

from relgraph.errors import CallError

_Callable = TypeVar("_Callable", bound=Callable[..., object])

_MOMENTS = "mean mttf mtbf mttr sd std stdev stddev var variance cv"
_SHIFT = "loc location threshold shift offset"
_ASSEMBLY = {
    "crews crew repairmen repairers repair_crews n_crews servers": (
        "Crews belong to an assembly: Assembly(block, crews=1)."
    ),
    "discipline policy priority queue": "The order of repairs is Assembly(block, crews=1, discipline=...).",
    "common_cause ccf beta beta_factor": (
        "A common cause is Assembly(block, common_cause=[(Exponential(rate=1e-5), ['a', 'b'])]), "
        "or common_cause=[BetaFactor(0.1, 'a', 'b')]."
    ),
    "up structure works": "A rule for being up is Assembly(parts, up=lambda working: ...).",
    "down_cost downtime_cost": "The cost of down time is Assembly(block, down_cost=...).",
    "time_unit unit units": "The unit of time is Assembly(block, time_unit='h').",
    "max_states": "The limit is Assembly(block, max_states=...).",
}
_BLOCK = {
    **_ASSEMBLY,
    "parts components blocks children items primary active spare spares": "Give the parts by position.",
    "n count copies": "Identical copies are one part: Component(..., count=3).",
    "k m required": "For k working parts write KOutOfN(k, *parts), with k by position.",
    "life repair": "Laws belong to each part: Component(name, life=..., repair=...).",
    "dormant switch standby": "Spares that wait are Standby(*parts, dormant=..., switch=...).",
}
_GATE = {"inputs children events parts": "Give the inputs by position.", "label": "The name is name=."}
_MATRIX = {
    "up_states working working_states down down_states failed": "List the states in which it works as up=.",
    "names labels state_names": "The names are states=.",
    "start p0 pi0 alpha init initial_state": "The start is initial=.",
}
_SYSTEM = {
    "states transitions": "Give states and transitions by position, alone or in lists.",
    "initial start initial_state": "Mark the first state: State(name, up=True, initial=True).",
    "up down up_states": "Each state says whether the system works: State(name, up=True).",
    "unit units": "The unit of time is time_unit=.",
    "components crews": "Components and crews go in Assembly(*parts, crews=...).",
}


def _by_moments(family: str) -> dict[str, str]:
    return {_MOMENTS: f"For the mean and deviation of the time, use {family}.from_moments(mean=..., sd=...)."}


# For each declaration, advice by the lower-case names that call for it.
_ADVICE: dict[str, dict[str, str]] = {
    "Exponential": {
        "lambda lambda_ lam lambd lmbda λ mu μ failure_rate repair_rate hazard": (
            "Events per unit of time are rate=. A mean time, which MATLAB calls mu, is mean=."
        ),
        "scale mtbf mttf mttr theta beta eta tau": "The mean time is mean=.",
        "fit fits": "A rate in FIT is rate=1e-9 * fit, per hour.",
        f"{_SHIFT} gamma": "A shift is location=.",
    },
    "Weibull": {
        "alpha beta eta theta a b c k m lambda lambda_ lam rho rho_ α β η λ": (
            "The survival is exp(-(t / scale) ** shape). Most texts call the shape beta, k or c, and the "
            "scale eta, alpha or lambda; in Excel, alpha is the shape and beta the scale."
        ),
        "rate": "A survival exp(-rate * t ** shape) has scale=rate ** (-1 / shape).",
        f"{_SHIFT} gamma": "A shift is location=.",
        **_by_moments("Weibull"),
    },
    "Gamma": {
        "alpha beta theta a b k n lambda lambda_ lam α β θ λ stages": (
            "The mean is shape / rate, or shape * scale. Most texts call the shape k or alpha, the rate beta "
            "or lambda, and the scale theta; in `reliability`, alpha is the scale and beta the shape."
        ),
        f"{_SHIFT} gamma": "A shift is location=.",
        **_by_moments("Gamma"),
    },
    "LogNormal": {
        "meanlog sdlog log_mean log_sd μ σ": "The mean and deviation of the logarithm are mu= and sigma=.",
        "s shape scale median": "SciPy's s is sigma=. Its scale is the median, so mu=log(median).",
        "error_factor ef": "An error factor, the 95% point over the median, is sigma=log(factor) / 1.645.",
        f"{_SHIFT} gamma": "A shift is location=.",
        **_by_moments("LogNormal"),
    },
    "Uniform": {
        "a b min max minimum maximum lower upper lo hi": "The ends are low= and high=.",
        "loc scale": "SciPy's loc is low=, and loc + scale is high=.",
        **_by_moments("Uniform"),
    },
    "Deterministic": {"time t delay duration mean interval period d": "The fixed time is value=."},
    "Empirical": {
        "data values times observations x": "The observed times are samples=.",
        "weights p probabilities": "For weights, use Mixture([Deterministic(t), ...], weights=[...]).",
        "censored right_censored": "For censored times, fit a law: see fit().",
    },
    "PhaseType": {
        "s q a t generator matrix rates pi p0 beta initial prob": (
            "The chances of starting in each phase are alpha=, and the sub-generator is T=."
        )
    },
    "Mixture": {
        "components distributions dists": "The distributions are laws=.",
        "p probs probabilities proportions w": "The chances are weights=.",
    },
    "from_moments": {
        "std stdev stddev sigma": "The standard deviation of the time is sd=.",
        "var variance": "Give the root of the variance as sd=.",
        "cv cov": "A coefficient of variation is sd=cv * mean.",
        "mu mttf mtbf mttr": "The mean of the time is mean=.",
    },
    "Component": {
        "mtbf mttf": "A mean life is life=Exponential(mean=...).",
        "mttr mdt repair_time": "A mean repair time is repair=Exponential(mean=...).",
        "failure_rate rate lambda lambda_ lam λ": "A failure rate is life=Exponential(rate=...).",
        "repair_rate mu μ": "A repair rate is repair=Exponential(rate=...).",
        "failure lifetime ttf law dist distribution reliability": "The law of the time to failure is life=.",
        "ttr repairability maintainability": "The law of the time to repair is repair=.",
        "shape scale beta eta": "A Weibull life is life=Weibull(shape=..., scale=...).",
        "n copies quantity qty number": "The number of copies is count=.",
        "dormant switch standby": _BLOCK["dormant switch standby"],
        "failure_modes failures causes": "Ways to fail are modes=[FailureMode(name, life=...), ...].",
        "ages initial_age current_age a0 hours": "The running age at time 0 is age=.",
        "q kijima restoration imperfect": "Imperfect repair is renewal=Kijima(q) or MinimalRepair().",
        "pm preventive replacement": (
            "Planned work is maintenance=AgeReplacement(age) or BlockReplacement(every)."
        ),
        "inspection proof_test test_interval": "Hidden failures are found by test=ProofTest(every).",
        "stock lead_time": "Spares are spares=Stock(size, lead_time=...).",
        "output throughput": "The output of a copy is capacity=.",
        **_ASSEMBLY,
    },
    "Series": _BLOCK,
    "Parallel": _BLOCK,
    "KOutOfN": _BLOCK,
    "Standby": {
        **_BLOCK,
        "cold warm hot mode dormant_rate standby_rate dormancy_factor": (
            "Spares are cold by default, and warm with a law as dormant=. Hot spares are Parallel(*parts)."
        ),
        "p coverage switching_probability switch_probability": "The chance of a switch-over is switch=.",
        "rotation every interval changeover": "The interval at which the duty passes on is rotate=.",
    },
    "LoadSharing": {
        **_BLOCK,
        "alpha beta gamma power factor": "How steeply wear rises with load is exponent=.",
    },
    "FailureMode": {
        "mtbf mttf rate failure_rate": "A mean life is life=Exponential(mean=...).",
        "mttr repair_time": "A mean repair time is repair=Exponential(mean=...).",
        "age": "The ages of modes go to the component: Component(..., age={'seal': 2000}).",
        "test maintenance renewal count capacity": "That belongs to the whole Component.",
    },
    "Kijima": {
        "kind model kijima_type": "The model is type=1 or type=2.",
        "restoration restoration_factor rho": "q is the wear that is left: 1 minus the restoration.",
    },
    "MinimalRepair": {"q": "For a repair that takes back some of the wear, use Kijima(q)."},
    "Assembly": _BLOCK,
    "Network": {
        **_ASSEMBLY,
        "edges graph": "The links come first, as a list of (a, b, part) or a networkx graph.",
        "start src s input": "The node where paths begin is source=.",
        "end sink dst t output": "The node where paths end is target=.",
        "directed": "For one-way links, give a networkx DiGraph with a part on its edges.",
    },
    **dict.fromkeys(["And", "Or", "AtLeast", "Not"], _GATE),
    "FaultTree": {
        **_ASSEMBLY,
        "name": "The top gate names the tree: Or(..., name=...).",
        "gates events": "Nest the gates.",
    },
    "Event": {
        "p q prob unavailability chance": "The chance that it holds is probability=.",
        "rate life repair mtbf": "A failure that comes with time is Component(name, life=..., repair=...).",
    },
    "Subsystem": {**_ASSEMBLY, "n copies": "The number of copies is count=."},
    "AgeReplacement": {
        "interval every": "The age comes first. For fixed dates, use BlockReplacement(every)."
    },
    "BlockReplacement": {
        "interval age": "The interval comes first. For a set age, use AgeReplacement(age).",
        "offset": "The time of the first replacement is first=.",
    },
    "ProofTest": {
        "interval period": "The interval comes first: ProofTest(8760).",
        "offset": "The time of the first test is first=.",
        "full_test": "The interval of full tests is full_every=.",
    },
    "Stock": {"lead delay": "The time to a delivery is a distribution: lead_time=Deterministic(500)."},
    "BetaFactor": {"parts components": "Give the parts by position: BetaFactor(0.1, sensors)."},
    "State": {
        "down failed working operational available is_up": "Whether the system works is up=True or False.",
        "start is_initial p probability": "The chance of starting here is initial=.",
        "reward cost_rate": "The cost per unit of time is cost=; a gain is a negative cost.",
    },
    "Transition": {
        "rate lambda lambda_ lam mu": "A rate is a law: Transition(src, dst, Exponential(rate=...)).",
        "mean mtbf mttf mttr": "A mean time is a law: Transition(src, dst, Exponential(mean=...)).",
        "delay after time duration": "A fixed time is a law: Transition(src, dst, Deterministic(...)).",
        "dist distribution": "The distribution is law=.",
        "source target from from_ to dest destination from_state to_state": "The ends are src= and dst=.",
        "prob probability weight": "The chance of a branch is p=.",
        "label trigger": "The name is name=.",
        "timer": "A timer that runs on is named by clock=.",
        "reward": "The cost of each firing is cost=; a gain is a negative cost.",
    },
    "GeometricRenewal": {
        "n repairs max_repairs generations": "The number of repairs is N=.",
        "alpha beta ratio": "Each repair divides up times by a=, and down times by b=.",
    },
    "System": _SYSTEM,
    "from_generator": _MATRIX,
    "from_matrices": _MATRIX,
    "from_kernel": _MATRIX,
    "explore": {
        "transitions rules successors": "The function that yields transitions is moves=.",
        "start initial_state": "The first state is initial=.",
    },
    "read_open_psa": {
        "gate root top_event": "The name of the top gate is top=.",
        "mission_time time t": "The mission time goes to the measure: model.unavailability(8760).",
    },
    "compile": {**_ASSEMBLY, "tolerance atol rtol eps": "The error allowed is tol=."},
}
# The distributions whose parameters must be given by name, and the right call of each.
_BY_NAME = {
    "Exponential": "Exponential(rate=...) or Exponential(mean=...)",
    "Weibull": "Weibull(shape=..., scale=...)",
    "Gamma": "Gamma(shape=..., rate=...) or Gamma(shape=..., scale=...)",
    "LogNormal": "LogNormal(mu=..., sigma=...) or LogNormal.from_moments(mean=..., sd=...)",
    "PhaseType": "PhaseType(alpha=[...], T=[[...], ...])",
}
# Where the signature does not show which parameters go together.
_CALLS = {
    **_BY_NAME,
    "LogNormal": "LogNormal(mu=..., sigma=...)",
    "Mixture": "Mixture([law_a, law_b], weights=[0.9, 0.1])",
}


def explained(target: _Callable) -> _Callable:
    """Make a class or a function answer arguments that do not fit with a `CallError`. Its signature stays."""
    if not isinstance(target, type):
        return cast(_Callable, _explaining(target, target.__qualname__.removesuffix(".__init_subclass__")))
    kind: Any = target
    kind.__init__ = _explaining(kind.__init__, kind.__name__)
    return target


def keyword_error(family: str, positional: tuple[object, ...] = ()) -> CallError:
    """The error for a distribution's parameters given by position, left out or given in two ways."""
    call = _BY_NAME[family]
    if not positional:
        return CallError(f"{family} did not get the parameters that it needs. Write {call}.")
    return CallError(
        f"{family}({', '.join(map(repr, positional))}): give the parameters by name, as libraries disagree "
        f"on their order and meaning. Write {call}."
    )


def _explaining(function: Callable[..., object], title: str) -> Callable[..., object]:
    @functools.wraps(function)
    def call(*positional: object, **named: object) -> object:
        try:
            return function(*positional, **named)
        except TypeError:
            signature = inspect.signature(function)
            try:
                signature.bind(*positional, **named)
            except TypeError as misfit:
                if title in _BY_NAME and named.keys() <= signature.parameters.keys():
                    raise keyword_error(title, positional[1:]) from None
                raise CallError(_message(title, signature, named, misfit)) from None
            raise

    return call


def _message(title: str, signature: inspect.Signature, named: Mapping[str, object], misfit: TypeError) -> str:
    parameters = [p for p in signature.parameters.values() if p.name not in ("self", "cls")]
    valid = [p.name for p in parameters if p.kind is not p.VAR_POSITIONAL]
    call = _CALLS.get(title) or f"{title}({', '.join(map(_written, parameters))})"
    if not (unknown := [name for name in named if name not in valid]):
        return f"The arguments of {title} do not fit: {misfit}. Write {call}."
    given = ", ".join(f"{name}={reprlib.repr(named[name])}" for name in unknown)
    advice = dict.fromkeys(_advice(title.rpartition(".")[2], name, valid) for name in unknown)
    return " ".join([f"{title} does not take {given}.", *filter(None, advice), f"The call is {call}."])


def _written(parameter: inspect.Parameter) -> str:
    if parameter.kind is parameter.VAR_POSITIONAL:
        return f"*{parameter.name}"
    if parameter.default is not parameter.empty:
        return f"{parameter.name}={parameter.default!r}"
    return f"{parameter.name}=..." if parameter.kind is parameter.KEYWORD_ONLY else parameter.name


def _advice(title: str, name: str, valid: list[str]) -> str:
    by_lower_case = {other.lower(): other for other in valid}
    if name.lower() not in by_lower_case:
        for names, advice in _ADVICE[title].items():
            if name.lower() in names.split():
                return advice
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    return f"Did you mean {by_lower_case[nearest[0]]}=?" if nearest else ""
