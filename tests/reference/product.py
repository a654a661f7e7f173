"""The one bridge to relgraph: a described plant as its declarations, and questions put to its model."""

import warnings
from dataclasses import fields

import relgraph as rg
from tests.reference import laws, plant


class NoAnswer(Exception):
    """The product refused, or warned that its number may be inaccurate. Neither is a wrong number."""


def declare(described, declared=None):
    """The declaration of a description. `declared` keeps what is shared one object."""
    declared = {} if declared is None else declared
    if isinstance(described, tuple):
        return [declare(item, declared) for item in described]
    if isinstance(described, laws.Law):
        return declare_law(described)
    if type(described).__module__ != plant.__name__:
        return described
    if described not in declared:
        options = {f.name: declare(getattr(described, f.name), declared) for f in fields(described)}
        declared[described] = construct(described, options)
    return declared[described]


def construct(described, options):
    """Fields have the names of the product's arguments, so a new option needs no line here."""
    match described:
        case plant.Plant():
            return rg.Assembly(*options.pop("parts"), **options)
        case plant.KOutOfN() | plant.LoadSharing():
            return getattr(rg, type(described).__name__)(options.pop("k"), *options.pop("parts"), **options)
        case plant.Standby(rotate=float() | int()):
            options["keeps_age"] = None
        case plant.CommonCause():
            return options["law"], options["components"]
        case plant.BetaFactor():
            return rg.BetaFactor(options["beta"], *options["components"])
    return getattr(rg, type(described).__name__)(*options.pop("parts", ()), **options)


def declare_law(law, **shift):
    match law:
        case laws.Shifted():
            return declare_law(law.rest, location=law.location)
        case laws.Fixed():
            return rg.Deterministic(law.mean)
        case laws.Exponential():
            return rg.Exponential(mean=law.mean, **shift)
        case laws.Gamma():
            return rg.Gamma(shape=law.shape, scale=law.mean / law.shape, **shift)
        case laws.Weibull():
            return rg.Weibull(shape=law.shape, scale=law.scale, **shift)
        case laws.LogNormal():
            return rg.LogNormal(mu=law.mu, sigma=law.sigma, **shift)
        case laws.Uniform():
            return rg.Uniform(*law.ends)
    raise TypeError(law)


def compile_plant(described):
    return rg.compile(declare(described))


def ask(source, measure, *arguments, **options):
    """Call a method of a model or of a simulation. Raises `NoAnswer`."""
    try:
        with warnings.catch_warnings(action="error", category=rg.AccuracyWarning):
            return getattr(source, measure)(*arguments, **options)
    except (rg.UnsupportedError, rg.ModelError, rg.AccuracyWarning) as reason:
        raise NoAnswer(f"{type(reason).__name__}: {reason}") from None
