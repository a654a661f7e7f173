"""Gather what a report shows from a `Model`. `relgraph.render.page` turns it into HTML."""

import math
import os
from collections.abc import Callable

from relgraph._support.progress import progress, silenced
from relgraph._support.user_warnings import Caught, collecting
from relgraph._support.validation import number_faults
from relgraph.assembly.plant import Plant
from relgraph.dsl.components import Subsystem
from relgraph.errors import AccuracyWarning, ArgumentError
from relgraph.graph.findings import counted, state_count
from relgraph.render.files import save, writable
from relgraph.render.page import Page, as_html
from relgraph.report.figures import curve_figures
from relgraph.report.headline import headline, safety_caveats
from relgraph.report.horizons import choose_horizons
from relgraph.report.inputs import input_tables
from relgraph.report.pictures import pictures
from relgraph.report.ranking import cut_set_table, lead, paretos
from relgraph.report.reported import Reported
from relgraph.report.sources import Quantity, Sources
from relgraph.report.subsystems import subsystem_table
from relgraph.report.tables import long_run_entries, mission_entries


def write_report(model: Reported, path: str | os.PathLike[str], horizon: float | None) -> None:
    """Write the page. A model without a name takes that of the file."""
    target = writable(path)
    if target.suffix.lower() not in (".html", ".htm"):
        raise ArgumentError(
            f"path is {str(target)!r}. A report is a web page: end it in .html. A browser prints it as PDF."
        )
    save(target, as_html(gather(model, title=target.stem, horizon=horizon)).encode())


def gather(
    model: Reported,
    *,
    title: str = "Model",
    source: str = "",
    horizon: float | None = None,
    runs: int | None = None,
) -> Page:
    """The report of a model. `title` serves if the model has no name, and `runs` if it must be simulated.

    An `AccuracyWarning` goes onto the page, and is not issued.
    """
    if horizon is not None and (faults := number_faults("The horizon", horizon, "positive")):
        raise ArgumentError(faults[0])
    with progress("Writing the report") as show, silenced(), collecting() as caught:
        return _page(Sources(model, runs), str(model.name or title), source, horizon, show, caught)


def _page(
    sources: Sources,
    title: str,
    source: str,
    horizon: float | None,
    show: Callable[[float], None],
    caught: Caught,
) -> Page:
    plant = sources.system.plant
    tables = {"In the long run, and mean times": list(long_run_entries(sources))}
    show(0.2)
    figures, mission, over_mission = [], math.inf, dict[str, Quantity]()
    if plant is None or not plant.is_static:
        horizons = choose_horizons(sources, horizon)
        mission = horizons.mission
        entries, over_mission = mission_entries(sources, mission)
        tables[f"Over the first {sources.units.span(mission)}"] = entries
        show(0.4)
        figures = curve_figures(sources, horizons)
    show(0.7)
    t, is_safety = mission if sources.wears_out else math.inf, sources.is_safety_function
    ranking, cut_sets = paretos(sources, t), cut_set_table(sources, t)
    show(0.85)
    subsystems, (first, last) = subsystem_table(sources, t), pictures(sources)
    intervals = (
        "What is marked as simulated is an estimate with a 95% interval, from seed "
        f"{sources.policy.seed}. A report simulates whatever no solver gives within seconds."
    )
    return Page(
        title=title,
        subject=_subject(sources),
        description=_description(sources),
        source=source,
        headline=headline(sources, mission, over_mission),
        is_in_pairs=is_safety,
        plant_life=sources.summary._plant_life,
        lead=lead(ranking[0]) if ranking else "",
        caveats=safety_caveats(sources) if is_safety else [],
        picture=first,
        paretos=ranking,
        cut_sets=cut_sets,
        subsystems=subsystems,
        inputs=input_tables(sources.system),
        figures=figures,
        tables=tables,
        simulation=intervals * sources.has_simulated,
        checks=sources.checks,
        warnings=_inaccuracies(caught),
        state_diagram=last,
    )


def _subject(sources: Sources) -> str:
    if sources.is_safety_function:
        return "Safety function"
    plant = sources.system.plant
    return "Fault tree" if plant and plant.is_fault_tree else "Availability and reliability"


def _description(sources: Sources) -> str:
    plant, units = sources.system.plant, sources.units
    size = (
        state_count(sources.system.size, True)
        if plant is None
        else counted(_parts_in(plant), "basic event" if plant.is_fault_tree else "part")
    )
    if plant and plant.is_static:
        return f"{size}, each with a fixed probability."
    start = "from now" if plant and plant.has_present_ages else "from new"
    if sources.wears_out:
        reason = (
            "Some parts grow ever older" if plant and plant.endless_wear else "Some failures are for good"
        )
        return f"{size}. {reason}, so the figures are for a time {start}."
    basis = (
        " A year is 8,760 hours."
        if units.year
        else " Give the model a time_unit, such as 'h', for figures per year."
    )
    ages = " The present ages count only in the curves and in the totals from now." * (start == "from now")
    return f"{size}. The figures are averages over the long run.{ages}{basis}"


def _parts_in(plant: Plant) -> int:
    total = 0
    for leaf in plant.leaves:
        inner = plant.inner.get(leaf)
        total += int(leaf.count) * (
            _parts_in(inner) if isinstance(leaf, Subsystem) and isinstance(inner, Plant) else 1
        )
    return total


def _inaccuracies(caught: Caught) -> list[str]:
    return [message for category, message in caught if issubclass(category, AccuracyWarning)]
