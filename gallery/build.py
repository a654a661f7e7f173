"""Write the gallery's index and figures: `python gallery/build.py [FOLDER]`.

An entry is a script with a docstring that opens with its question, a `system` (or a function that gives
one), `table()`, which returns a DataFrame, and `plot(ax)`. `VIEW` may name the view in which it is drawn.
"""

import inspect
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

from matplotlib.figure import Figure

import relgraph as rg

HERE = Path(__file__).parent
SECTIONS = {
    "First models": ["two_pumps", "cooling_loop", "pump"],
    "From practice": [
        "ageing_fleet",
        "replacement_age",
        "minimal_repair",
        "number_of_repairs",
        "two_out_of_three",
        "safety_function",
        "voted_sensors",
        "three_trains",
        "bridge",
        "forty_components",
        "rejuvenation",
        "service_level",
        "triad",
        "generating_system",
        "log_to_model",
    ],
    "From the papers": [
        "jump_probabilities",
        "geometric_weibull",
        "geometric_phase_type",
        "container_terminal",
        "cycle_times",
        "one_unit_mission",
        "cold_standby",
    ],
}
OPENING = """# Gallery

Each script answers one question. `python gallery/NAME.py` prints its table, and
`relgraph report gallery/NAME.py` writes a report on its system. The papers are listed in
[the manual](../docs/papers.md). `python gallery/build.py` writes this page.
"""


def load(name):
    return SimpleNamespace(**runpy.run_path(str(HERE / f"{name}.py"), run_name=name))


def cell(value):
    if isinstance(value, float):
        return "" if value != value else f"{value:.7g}"
    return str(value)


def markdown(frame):
    rows = [[frame.index.name or "", *frame.columns], ["---"] * (1 + frame.shape[1]), *frame.itertuples()]
    return "\n".join(f"| {' | '.join(map(cell, row))} |" for row in rows)


def section(name, entry, folder):
    """An entry's part of the page. Its figures are written to `folder`."""
    question, _, text = entry.__doc__.partition("\n\n")
    system = entry.system() if inspect.isfunction(entry.system) else entry.system
    rg.compile(system).draw(folder / f"{name}.svg", getattr(entry, "VIEW", None))
    figure = Figure(figsize=(6.4, 3.4), layout="constrained")
    entry.plot(figure.subplots())
    figure.savefig(folder / f"{name}.png", dpi=100, metadata={"Software": None})
    return (
        f'### <a id="{name}"></a>{question}\n\n{text}\nScript: [{name}.py]({name}.py)\n\n'
        f"![Diagram](figures/{name}.svg)\n\n"
        f"{markdown(entry.table())}\n\n![Plot](figures/{name}.png)\n"
    )


def build(folder):
    (folder / "figures").mkdir(parents=True, exist_ok=True)
    contents, body = [], []
    for heading, names in SECTIONS.items():
        entries = {name: load(name) for name in names}
        links = [f"  - [{entry.__doc__.splitlines()[0]}](#{name})" for name, entry in entries.items()]
        contents += [f"- {heading}", *links]
        body += [f"## {heading}\n", *(section(name, e, folder / "figures") for name, e in entries.items())]
    (folder / "README.md").write_text("\n".join([OPENING, *contents, "", *body]), encoding="utf-8")


if __name__ == "__main__":
    build(Path(sys.argv[1]) if sys.argv[1:] else HERE)
