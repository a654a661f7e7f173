"""The public names: each exists, is documented, and nothing else is exported."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import relgraph as rg

ROOT = Path(__file__).parents[2]
REFERENCE = (ROOT / "docs" / "api.md").read_text("utf-8")
PUBLIC = """
    Law Exponential Weibull Gamma LogNormal Uniform Deterministic PhaseType Mixture Empirical
    State Transition System GeometricRenewal from_generator from_matrices from_kernel
    Component Series Parallel KOutOfN Standby Assembly explore
    Subsystem AgeReplacement BlockReplacement ProofTest Stock BetaFactor
    FailureMode Kijima MinimalRepair LoadSharing
    Network Event And Or AtLeast Not FaultTree read_open_psa
    compile Model STATIONARY Curve Simulation Estimate sweep propagate minimize maximize read_log fit
    RelgraphError ModelError ArgumentError UnsupportedError AccuracyWarning __version__
"""
# Each part of the package may import those before it.
LAYERS = """
    version errors _support numerics laws structure dsl graph assembly formats kernel solvers
    query measures policy compiled discounting render simulation engines
    results report model compiler studies data cli
"""


def test_exactly_the_public_names_are_exported():
    assert sorted(rg.__all__) == dir(rg) == sorted(PUBLIC.split())


@pytest.mark.parametrize("name", PUBLIC.split())
def test_a_public_name_is_documented(name):
    assert getattr(rg, name).__doc__
    assert f"`{name}`" in REFERENCE or f"`{name}(" in REFERENCE


@pytest.mark.parametrize(("kind", "page"), [(rg.Model, "api.md"), (rg.Simulation, "simulation.md")])
def test_every_member_is_documented(kind, page):
    text = (ROOT / "docs" / page).read_text("utf-8")
    members = [name for name in dir(kind) if not name.startswith("_")]
    assert [name for name in members if not re.search(rf"[`.(]{name}\b", text)] == []
    assert [name for name in members if not getattr(kind, name).__doc__] == []


@pytest.mark.parametrize(("name", "arguments"), re.findall(r"[|,\n] ?`(\w+)(\([^`]*\))`", REFERENCE))
def test_the_reference_gives_the_real_signatures(name, arguments):
    signature = inspect.signature(getattr(rg if name in rg.__all__ else rg.Model, name))
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"]
    assert str(inspect.Signature(bare)) == arguments


def test_imports_point_one_way():
    rank, wrong = LAYERS.split().index, []
    for path in (ROOT / "relgraph").rglob("*.py"):
        part = path.relative_to(ROOT / "relgraph").parts[0].removesuffix(".py")
        used = re.findall(r"^ *from relgraph(?:\.| import )(\w+)", path.read_text("utf-8"), re.MULTILINE)
        wrong += [(path.name, other) for other in used if part[:2] != "__" and rank(other) > rank(part)]
    assert wrong == []


def test_solving_loads_no_library_for_tables_plots_or_the_command():
    code = (
        "import sys, relgraph as rg;"
        "rg.compile(rg.from_generator([[-1, 1], [1, -1]], up=[0])).availability(1);"
        "heavy = {'pandas', 'matplotlib', 'click', 'jinja2', 'graphviz', 'scipy.stats', 'numba'};"
        "print(heavy & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_importing_loads_no_library_of_graphs():
    # Older releases of SciPy load their graph routines with the sparse arrays.
    code = (
        "import sys, scipy.sparse; before = set(sys.modules); import relgraph;"
        "print({'networkx', 'scipy.sparse.csgraph'} & (set(sys.modules) - before))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
