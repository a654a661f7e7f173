"""Every public name has a NumPy-style docstring, whose example runs by itself."""

import doctest
import functools
import inspect
import pydoc
import re

import pytest

import relgraph as rg
from relgraph.data import Fit, Log
from relgraph.graph.findings import Finding, Report
from relgraph.kernel.view import Kernel
from relgraph.results.distribution import Distribution
from relgraph.results.sensitivity import Sensitivity
from relgraph.results.summary import Summary
from relgraph.studies.optimise import Optimum

EXPORTED = {name: getattr(rg, name) for name in rg.__all__ if name != "__version__"}
RETURNED = [Distribution, Finding, Fit, Kernel, Log, Optimum, Report, Sensitivity, Summary]
MEMBER_KINDS = property | functools.cached_property | classmethod


def documented():
    """The exported names, the classes that they return, and the methods and properties of all those."""
    found = EXPORTED | {kind.__name__: kind for kind in RETURNED}
    for owner, kind in list(found.items()):
        for name, member in vars(kind).items() if inspect.isclass(kind) else ():
            if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, MEMBER_KINDS)):
                found[f"{owner}.{name}"] = getattr(kind, name)
    return found


DOCUMENTED = documented()


def test_every_member_of_model_is_covered():
    assert {f"Model.{name}" for name in dir(rg.Model) if not name.startswith("_")} <= DOCUMENTED.keys()


@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_example_runs_and_leaves_no_file(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.cleandoc(DOCUMENTED[name].__doc__)
    assert "\nExamples\n--------\n" in text
    example = doctest.DocTestParser().get_doctest(text, {"__name__": "example"}, name, None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert outcome.attempted > 1
    assert outcome.failed == 0
    assert list(tmp_path.iterdir()) == []


def is_called_by_users(item):
    return (
        inspect.isfunction(item)
        or inspect.ismethod(item)
        or (inspect.isclass(item) and item.__module__.startswith(("relgraph.dsl", "relgraph.laws")))
    )


@pytest.mark.parametrize("name", [name for name, item in DOCUMENTED.items() if is_called_by_users(item)])
def test_every_parameter_is_described_and_has_a_short_real_type(name):
    item = DOCUMENTED[name]
    section = inspect.cleandoc(item.__doc__).partition("Parameters\n----------\n")[2].partition("\n\n")[0]
    described = re.findall(r"\w+", " ".join(re.findall(r"^\S.*", section, re.MULTILINE)))
    parameters = [p for p in inspect.signature(item).parameters.values() if p.name != "self"]
    assert sorted(described) == sorted(p.name for p in parameters)
    assert [p.name for p in parameters if p.annotation == "Any" and p.name != "style"] == []
    assert not re.search(r"numpy\._|typing\.|relgraph\.|collections\.", str(inspect.signature(item)))


def test_help_opens_with_the_real_signature():
    text = pydoc.plain(pydoc.render_doc(rg.Weibull))
    assert "Weibull(*, shape: 'float', scale: 'float', location: 'float' = 0.0)" in text
