"""Tables of cumulative hazards, from which the compiled loop can start a branch for any distribution."""

import numpy as np
import numpy.typing as npt

from relgraph._support.arrays import Floats
from relgraph.laws import Law
from relgraph.simulation.event_loop.records import FIELDS

# The first knots are at these cumulative hazards. A Weibull distribution is a straight line through any two.
_FIRST_HAZARDS = np.concatenate([np.geomspace(1e-60, 1e-6, 10), np.geomspace(1e-4, 30, 16)])
# A life that can start at an age also gets knots at these multiples of the last, up to this hazard.
_FAR_MULTIPLES, _FARTHEST_HAZARD = 2.0 ** np.arange(0.5, 60, 0.5), 1e9
# An interval is halved while its middle is further than this from the line, in the logarithm of the hazard.
_TOLERANCE, _ROUGH_TOLERANCE = 2e-6, 1e-2
# Below this hazard the tolerance is the second, as such events have a small part in any answer.
_RARE, _TOLERANCE_IF_RARE = 1e-18, 1e-3
_MOST_ROUNDS, _MOST_KNOTS = 24, 20_000
# Branches are made for a few atoms of less than this chance. Runs meet the others by themselves.
_RARE_ATOM, MOST_RARE_ATOMS = 1e-2, 4


@np.errstate(all="ignore")
def hazard_table(law: Law, is_rough: bool = False, is_aged: bool = False) -> tuple[Floats, Floats]:
    """The logarithms of some times past the start, and of the cumulative hazard there without the atoms.

    One that `is_rough` is good to a percent. One that `is_aged` reaches far past the ages of new parts.
    """
    atoms, masses = law._atoms()
    if masses.sum() > 1 - 1e-12:
        return np.zeros(0), np.zeros(0)
    jumps = np.append(0, np.cumsum(np.log1p(masses / law._sf(atoms))))
    start = law._start()

    def log_hazard(log_times: Floats) -> Floats:
        times = start + np.exp(log_times)
        ended = law._cdf(times)
        whole = np.where(ended < 0.5, -np.log1p(-ended), -law._log_sf(times))
        return np.asarray(np.log(whole - jumps[np.searchsorted(atoms, times, side="right")]))

    chances = -np.expm1(-_FIRST_HAZARDS)
    times = np.concatenate(
        [law._ppf(chances[chances < 0.5]), law._isf(np.exp(-_FIRST_HAZARDS[chances >= 0.5]))]
    )
    if is_aged and law._end() == np.inf:
        far = times[np.isfinite(times)].max() * _FAR_MULTIPLES
        reached = -law._log_sf(far)
        times = np.append(times, far[: np.count_nonzero(reached < _FARTHEST_HAZARD) + 1])
    breaks = law._breaks()
    x = np.unique(np.log(np.concatenate([times, breaks, breaks * (1 - 1e-9)]) - start))
    x = x[np.isfinite(x)]
    y = log_hazard(x)
    # Where an atom comes first, the hazard of the rest has yet to begin.
    y = np.where(np.isnan(y) | (y == -np.inf), np.log(1e-300), y)
    x, y = x[np.isfinite(y)], y[np.isfinite(y)]
    rough = np.ones(len(x) - 1, dtype=bool)
    for _ in range(_MOST_ROUNDS):
        middle = (x[:-1] + x[1:])[rough] / 2
        exact, line = np.fmax(log_hazard(middle), np.log(1e-300)), (y[:-1] + y[1:])[rough] / 2
        allowed = np.where(y[1:][rough] < np.log(_RARE), _TOLERANCE_IF_RARE, _TOLERANCE)
        split = np.isfinite(exact) & (np.abs(exact - line) > (_ROUGH_TOLERANCE if is_rough else allowed))
        if not split.any() or len(x) > _MOST_KNOTS:
            break
        places = np.flatnonzero(rough)[split] + 1
        is_new = np.insert(np.zeros(len(x), dtype=bool), places, True)
        x, y, rough = (
            np.insert(x, places, middle[split]),
            np.insert(y, places, exact[split]),
            is_new[:-1] | is_new[1:],
        )
    return x, np.maximum.accumulate(y)


@np.errstate(all="ignore")
def atom_table(law: Law) -> npt.NDArray[np.void]:
    """An `Atom` for each time that has a chance of its own."""
    times, masses = law._atoms()
    table = np.zeros(len(times), FIELDS["atoms"])
    if len(times):
        beyond = law._sf(times)
        chances = masses / (masses + beyond)
        is_rare = chances < _RARE_ATOM
        table["time"], table["rare_chance"] = times, chances * is_rare * (is_rare.sum() <= MOST_RARE_ATOMS)
        table["hazard_before"], table["hazard_after"] = -np.log(masses + beyond), -np.log(beyond)
    return table


@np.errstate(all="ignore")
def slope_error(log_times: Floats, log_hazards: Floats) -> float:
    """The relative error of a table's slopes: little on a straight line, and else the tolerance's root."""
    slopes = np.diff(log_hazards) / np.diff(log_times)
    is_straight = not len(slopes) or np.ptp(slopes) <= _TOLERANCE * slopes.max()
    return 5 * _TOLERANCE if is_straight else 2 * _TOLERANCE**0.5
