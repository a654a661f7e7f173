"""No module imports itself by way of others, not even inside a function or for the type checker alone."""

import ast
from pathlib import Path

import networkx as nx
import pytest

import relgraph

PACKAGES = ["relgraph.assembly", "relgraph.dsl", "relgraph.data", "relgraph.laws"]


def import_graph(root, package):
    """An edge from each module of `package`, which lies under `root`, to each of them that it imports."""
    files = {
        ".".join(file.relative_to(root).with_suffix("").parts).removesuffix(".__init__"): file
        for file in root.joinpath(*package.split(".")).rglob("*.py")
    }
    graph = nx.DiGraph()
    graph.add_nodes_from(files)
    for module, file in files.items():
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported = [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                parents = file.relative_to(root).parts[: -node.level] if node.level else ()
                source = ".".join(filter(None, [*parents, node.module]))
                # Each name is a module, or else something that `source` defines.
                names = [f"{source}.{alias.name}" for alias in node.names]
                imported = [name if name in files else source for name in names]
            else:
                continue
            graph.add_edges_from((module, name) for name in imported if name in files)
    return graph


def circles(graph):
    """The modules of each group in which all import each other, directly or not."""
    return [sorted(group) for group in nx.strongly_connected_components(graph) if len(group) > 1]


@pytest.mark.parametrize("package", PACKAGES)
def test_a_package_has_no_import_circle(package):
    graph = import_graph(Path(relgraph.__file__).parents[1], package)
    assert graph.edges
    assert circles(graph) == []


@pytest.mark.parametrize(
    ("source", "circle"),
    [
        ("import plant.pump", ["plant.pump", "plant.valve"]),
        ("from plant import pump", ["plant.pump", "plant.valve"]),
        ("from . import pump", ["plant.pump", "plant.valve"]),
        ("def late():\n    from plant.pump import Pump", ["plant.pump", "plant.valve"]),
        ("if TYPE_CHECKING:\n    from .pump import Pump", ["plant.pump", "plant.valve"]),
        ("from plant import Pump", ["plant", "plant.pump", "plant.valve"]),
    ],
)
def test_a_circle_is_found_however_it_is_written(tmp_path, source, circle):
    folder = tmp_path / "plant"
    folder.mkdir()
    (folder / "__init__.py").write_text("from plant.pump import Pump")
    (folder / "pump.py").write_text("from plant.valve import Valve")
    (folder / "valve.py").write_text(source)
    assert circles(import_graph(tmp_path, "plant")) == [circle]
