"""What a report shows, and its form as one HTML page that needs no other file."""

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
    """A state diagram as an `<svg>` element."""

    svg: str
    caption: str = ""

    @property
    def width(self) -> float:
        """Its own width in points."""
        return float(re.findall(r'width="([\d.]+)pt"', self.svg)[0])


@attrs.frozen(kw_only=True)
class Page:
    """A report. Its strings are plain text. `simulation` says why there was one, if so."""

    title: str
    source: str
    time_unit: str | None
    diagrams: list[Picture]
    diagram_note: str
    checks: Report
    headline: list[Entry]
    tables: dict[str, list[Entry]]
    figures: list[Figure]
    simulation: str
    is_partly_exact: bool
    notes: list[str]
    warnings: list[str]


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
        plots=[figure_svg(figure, page.time_unit) for figure in page.figures],
        version=__version__,
    )
    # Inside HTML the namespaces are implied, and the ids of groups would repeat from picture to picture.
    return printable(re.sub(r' xmlns(:xlink)?="[^"]*"|(?<=<g) id="[^"]*"', "", html))
