"""The subcommands that read a model from a Python file or an Open-PSA file."""

import os
import re
import sys
from pathlib import Path

import click

from relgraph.cli.choice import loaded
from relgraph.cli.console import answering
from relgraph.cli.fit import fit_command
from relgraph.cli.script import split_target
from relgraph.cli.solving import parse_times, solved
from relgraph.errors import ArgumentError
from relgraph.render.files import save, writable
from relgraph.render.page import Entry, as_html
from relgraph.render.views import View
from relgraph.report import gather
from relgraph.version import __version__

_FINDINGS_EXIT = 3

_target = click.argument("target", metavar="FILE[:NAME]")
_more = click.argument("more", nargs=-1, type=click.Path(path_type=Path), metavar="[MORE.xml]...")
_json = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")
_tol = click.option(
    "--tol", type=float, help="The error allowed to a probability over time.  [default: 1e-8]"
)


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="relgraph", message="%(prog)s %(version)s")
def main() -> None:
    """Exact availability and reliability of repairable systems.

    FILE.py is imported, so its code runs, but not its __main__ block. NAME is a System, an assembly, a
    Model, a graph, or a function that returns one. Without NAME, the one called `model` or `system` is
    taken, or else the only one in the file.

    FILE.xml is a fault tree in the Open-PSA format, and NAME its top gate. Further files may follow.
    """


main.add_command(fit_command)


@main.command()
@_target
@_more
@click.option(
    "--strict", is_flag=True, help=f"Exit with {_FINDINGS_EXIT} on any finding that is not mere advice."
)
@_json
def check(target: str, more: tuple[Path, ...], strict: bool, as_json: bool) -> None:
    """Look for faults, and for anything suspicious."""
    with answering(as_json) as answer, loaded(*split_target(target), None, more) as (name, model):
        checks = model.check()
        answer.text, answer.data = repr(checks), {"object": name, **checks.to_dict()}
    if strict and not all(finding.is_advice for finding in checks.findings):
        sys.exit(_FINDINGS_EXIT)


@main.command()
@_target
@_more
@click.option("--at", "-t", multiple=True, metavar="TIMES", help="Also solve at these times, as in 10,100.")
@_tol
@_json
def solve(target: str, more: tuple[Path, ...], at: tuple[str, ...], tol: float | None, as_json: bool) -> None:
    """Print the long-run measures and mean times."""
    with answering(as_json) as answer:
        times = parse_times(at)
        with loaded(*split_target(target), tol, more) as (name, model):
            answer.text, data = solved(model, times)
        answer.data = {"object": name, **data}


@main.command()
@_target
@_more
@click.option("-o", "--output", metavar="PATH", help="An .svg, .png, .pdf or .dot file.  [default: FILE.svg]")
@click.option("--view", type=click.Choice(["states", "blocks", "tree"]), help="[default: from the model]")
@_json
def draw(target: str, more: tuple[Path, ...], output: str | None, view: View | None, as_json: bool) -> None:
    """Write the state diagram, block diagram or fault tree."""
    with answering(as_json) as answer:
        path, given = split_target(target)
        file = _destination(output, path, given, ".svg")
        with loaded(path, given, None, more) as (name, model):
            model.draw(file, view)
        answer.text, answer.data = _wrote(output, file), {"object": name, "output": str(file)}


@main.command()
@_target
@_more
@click.option("-o", "--output", metavar="PATH", help="The page to write.  [default: FILE.html]")
@click.option(
    "--horizon", type=float, metavar="TIME", help="Where plots and totals end.  [default: from the model]"
)
@click.option("--runs", type=click.IntRange(min=2), metavar="N", help="Runs, if the model must be simulated.")
@_tol
@_json
def report(
    target: str,
    more: tuple[Path, ...],
    output: str | None,
    horizon: float | None,
    runs: int | None,
    tol: float | None,
    as_json: bool,
) -> None:
    """Write the answers, a picture and what to improve as one web page."""
    with answering(as_json) as answer:
        path, given = split_target(target)
        file = _destination(output, path, given, ".html")
        with loaded(path, given, tol, more) as (name, model):
            source = f"{path.name}:{name}"
            page = gather(model, title=given or path.stem, source=source, horizon=horizon, runs=runs)
        save(file, as_html(page).encode())
        notice = filter(None, [page.plant_life])
        answer.text = "\n".join([page.title, *map(_in_a_line, page.headline), *notice, _wrote(output, file)])
        answer.data = {"object": name, "output": str(file), "needs_simulation": bool(page.simulation)}
        answer.warnings = [f"AccuracyWarning: {warning}" for warning in page.warnings]


def _in_a_line(entry: Entry) -> str:
    notes = [note for note in (entry.note, entry.error and f"simulated, {entry.error}") if note]
    aside = f" ({'; '.join(notes)})" if notes else ""
    return f"  {entry.label}: {entry.value} {entry.unit}".rstrip() + aside


def _wrote(output: str | None, file: Path) -> str:
    return f"Wrote {file.name if output is None else file}"


def _destination(output: str | None, source: Path, name: str | None, suffix: str) -> Path:
    """The file to write. It is fixed before the script runs, which may change the current folder."""
    default = re.sub(r"[^\w.-]", "_", f"{source.stem}-{name}") if name else source.stem
    chosen = Path(output or "")
    file = writable(chosen / (default + suffix) if os.path.isdir(chosen) else output or "").absolute()
    if file.suffix == ".py" or (file.exists() and file.samefile(source)):
        raise ArgumentError(f"-o {output} would replace Python source. Give a name that ends in {suffix}.")
    return file
