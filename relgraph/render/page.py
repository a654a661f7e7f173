"""What a report shows, and its form as one HTML page that needs no other file."""

import math
import re

import attrs

from relgraph.graph.findings import Report, state_count
from relgraph.render.figures import Figure, figure_svg
from relgraph.render.text import printable
from relgraph.version import __version__


@attrs.frozen(kw_only=True)
class Entry:
    """One measure, in words and digits that are ready to print."""

    label: str
    value: str
    unit: str = ""
    note: str = ""
    method: str = ""
    error: str = ""


@attrs.frozen
class Picture:
    """A diagram as an `<svg>` element."""

    title: str
    svg: str

    @property
    def width(self) -> float:
        """Its own width in points."""
        return float(re.findall(r'width="([\d.]+)pt"', self.svg)[0])


@attrs.frozen
class Table:
    """Rows of text, with notes below. Numbers stand in the columns from `first_number` on."""

    headings: list[str]
    rows: list[list[str]]
    notes: list[str]
    first_number: float = math.inf


@attrs.frozen
class Bar:
    """One row of a chart. Its length is in proportion to its `size`."""

    name: str
    size: float
    text: str
    note: str = ""


@attrs.frozen
class Pareto:
    """Bars, the longest first. Where they are shares of a whole, `totals` has their running sums."""

    title: str
    caption: str
    bars: list[Bar]
    totals: list[str]


@attrs.frozen(kw_only=True)
class Page:
    """A report, in the order of its sections. Its strings are plain text.

    `simulation` says why there was one, if so. The headline `is_in_pairs` if each figure has its band beside
    it. `plant_life` says that the long run is far from a plant's life, if it is.
    """

    title: str
    subject: str
    description: str
    source: str
    headline: list[Entry]
    is_in_pairs: bool = False
    plant_life: str = ""
    lead: str
    caveats: list[str]
    picture: Picture | None
    inputs: list[Table]
    paretos: list[Pareto]
    cut_sets: Table | None
    subsystems: Table | None
    figures: list[Figure]
    tables: dict[str, list[Entry]]
    simulation: str
    warnings: list[str]
    checks: Report
    state_diagram: Picture | None


def as_html(page: Page) -> str:
    """The page, with its pictures inline and every text escaped."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("relgraph.render"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    html = environment.get_template("report.html").render(
        page=page,
        state_count=state_count,
        plots=[figure_svg(figure) for figure in page.figures],
        version=__version__,
    )
    # Inside HTML the namespaces are implied, and the ids of groups would repeat from picture to picture.
    return printable(re.sub(r' xmlns(:xlink)?="[^"]*"|(?<=<g) id="[^"]*"', "", html))
