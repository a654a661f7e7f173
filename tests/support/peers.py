"""Systems as RePyability declares them."""

import pytest

from relgraph import Deterministic, Exponential, LogNormal, Weibull


def peer(specifications, edges, **options):
    repyability, surpyval = pytest.importorskip("repyability"), pytest.importorskip("surpyval")
    laws = {
        Weibull: lambda law: surpyval.Weibull.from_params([law.scale, law.shape]),
        LogNormal: lambda law: surpyval.LogNormal.from_params([law.mu, law.sigma]),
        Exponential: lambda law: surpyval.Exponential.from_params([law.rate]),
        Deterministic: lambda law: "instant",
        dict: lambda own: {key: translated(value) for key, value in own.items()},
    }

    def translated(value):
        return laws.get(type(value), lambda same: same)(value)

    return repyability.RepairableRBD(edges, translated(specifications), **options)


def peer_alone(**specification):
    return peer({"a": specification}, [("s", "a"), ("a", "t")])
