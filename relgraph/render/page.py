"""What a report shows, and its form as one HTML page that needs no other file."""

import re

import attrs

from relgraph.graph.findings import Report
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


@attrs.frozen(kw_only=True)
class Page:
    """A report. `diagram` is SVG, all else is plain text. `simulation` says why there was one, if so."""

    title: str
    source: str
    time_unit: str | None
    diagram: str
    checks: Report
    headline: list[Entry]
    tables: dict[str, list[Entry]]
    figures: list[Figure]
    simulation: str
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
    width = float(re.findall(r'width="([\d.]+)pt"', page.diagram)[0])
    html = environment.get_template("report.html").render(
        page=page,
        diagram_width=width,
        plots=[figure_svg(figure, page.time_unit) for figure in page.figures],
        version=__version__,
    )
    # Inside HTML the namespaces are implied, and without them the page names no address at all.
    return printable(re.sub(r' xmlns(:xlink)?="[^"]*"', "", html))
