"""Gather what a report shows from a `Model`. `relgraph.render.page` sets it."""

from relgraph._support.user_warnings import Caught, collecting
from relgraph._support.validation import number_faults
from relgraph.errors import AccuracyWarning, ArgumentError
from relgraph.model import Model
from relgraph.render.page import Page
from relgraph.report.figures import curve_figures
from relgraph.report.horizons import Horizons, choose_horizons
from relgraph.report.parts import pictures
from relgraph.report.sources import Sources
from relgraph.report.tables import headline_entries, horizon_entries, long_run_entries
from relgraph.report.wording import duration
from relgraph.results.safety import CAVEAT
from relgraph.results.summary import SEED


def gather(
    model: Model,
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
    horizons = choose_horizons(model) if horizon is None else Horizons(horizon, horizon)
    sources, span = Sources(model, runs), duration(horizons.availability, model.time_unit)
    with collecting() as caught:
        summary = model.summary(simulate=True)
        long_run = list(long_run_entries(sources, summary, _inaccuracies(caught)))
        priced = any(row.name == "cost_rate" for row in summary.rows)
        at_horizon = horizon_entries(sources, horizons.availability, priced)
        curves = curve_figures(sources, horizons)
    has_simulated = sources.has_simulated or any(row.estimate is not None for row in summary.rows)
    intervals = f"Results whose method is simulation are estimates with 95% intervals, from seed {SEED}."
    simulation = [*sources.reasons, *([intervals] if has_simulated else [])]
    diagrams, diagram_note = pictures(model)
    return Page(
        title=str(model.name or title),
        source=source,
        time_unit=model.time_unit,
        diagrams=diagrams,
        diagram_note=diagram_note,
        checks=model.check(),
        headline=headline_entries(summary, at_horizon, span),
        tables={"Long run and mean times": long_run, f"Over the first {span}": list(at_horizon.values())},
        figures=curves,
        simulation=" ".join(simulation),
        is_partly_exact=any(row.estimate is None for row in summary.rows),
        notes=[note for note in summary.notes if note == CAVEAT],
        warnings=_inaccuracies(caught),
    )


def _inaccuracies(caught: Caught) -> list[str]:
    return [message for category, message in caught if issubclass(category, AccuracyWarning)]
