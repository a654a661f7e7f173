"""Mission reliability of both types (Wu and Hillston): one unbroken up spell, or enough up time in all.

For the unbroken spell the process is rebuilt so that a spell which will last long enough leads to a state
of success as it begins. The answer is the chance of being there at `window - requirement`.
"""

import attrs
import numpy as np
from scipy import sparse

from relgraph._support.arrays import Bools, Floats, Sparse
from relgraph.engines.state_space.processes import SolverFactory
from relgraph.engines.state_space.truncation import within_reach
from relgraph.errors import UnsupportedError
from relgraph.graph.clocks import running_on
from relgraph.kernel.bivariate import bivariate
from relgraph.kernel.derived import OVER_A_FIT
from relgraph.kernel.lowering import AgedState, InitialDistribution, Lowered, Period
from relgraph.kernel.process import Process
from relgraph.kernel.profile import Profile, memoryless
from relgraph.numerics.compressed import (
    as_column,
    assembled,
    matrix,
    places_of,
    rows_of,
    sources,
)
from relgraph.numerics.correlation import Weight
from relgraph.solvers.renewal.delay_expansion import JUST_AFTER
from relgraph.solvers.renewal.double_inversion import DoubleInversion
from relgraph.solvers.renewal.equation import RenewalEquation
from relgraph.solvers.renewal.fixed_times import arrivals, has_reached
from relgraph.solvers.renewal.transient import RenewalSolver
from relgraph.solvers.solution import SMALL_QUANTITY_ERROR, Accuracy, Mode, Solution

# Missions treat every state as a period of its own, built in Python.
_MOST_STATES = 20_000
# Below this, the chance that a spell lasts is solved by itself, to keep its digits.
_RARE_SUCCESS = 0.01
# Parts of the answer are solved this much more accurately than it, as each try repeats their error.
_SPELL_MARGIN = 8
_SURVIVOR_MARGIN = 20
# Above this fraction of the window, the slack is rounded to the decimal that the user meant.
_LITTLE_CANCELLED = 1e-3
# Times closer than this fraction differ only by rounding.
_SAME_TIME = 1e-12
# The requirement is shortened by this fraction, clear of rounding, so that an exact tie meets it.
_JUST_SHORT = 1e-11
# A fit is read no earlier than this fraction of the requirement, as a density may be infinite at 0.
_EARLIEST = 1e-16
# A less likely way to survive is lost in rounding, and gets no period.
_NEGLIGIBLE_CHANCE = 1e-18
# Absolute levels below which a spell's fitted survival, and its densities times its length, are noise.
_SURVIVAL_NOISE = 1e-11
_DENSITY_NOISE = 1e-16


def _require_few_states(solvers: SolverFactory) -> None:
    if solvers.structure.size > _MOST_STATES:
        raise UnsupportedError(
            f"Missions are solved for up to {_MOST_STATES:,} states, and this model has "
            f"{solvers.structure.size:,}."
        )


def total_mission(
    solvers: SolverFactory, start: InitialDistribution, window: float, required: Floats, tol: float
) -> Solution:
    """The chance of each `required` up time in all, which is above 0 and up to the window."""
    _require_few_states(solvers)
    lowered, up, left_out = within_reach(solvers, start, window, tol)
    equation = RenewalEquation(lowered.process, as_column(lowered.occupancy @ up.astype(float)))
    inversion = DoubleInversion(equation, [bivariate(period, up) for period in lowered.periods], tol / 2)
    with np.errstate(all="ignore"):
        values, error = np.array(
            [inversion.solve(x, max(window - x, JUST_AFTER)) for x in required.tolist()]
        ).T
    error = error + left_out + sum(profile.table_error for profile in lowered.process.profiles)
    return Solution(values[:, None], error[:, None], "double Laplace inversion")


def continuous_mission(
    solvers: SolverFactory,
    failing: SolverFactory,
    start: InitialDistribution,
    window: float,
    required: float,
    tol: float,
) -> Solution:
    """The chance of an up spell of at least `required`, which is above 0 and up to the window."""
    _require_few_states(solvers)
    lowered, up = solvers.lowering.lower(start), solvers.structure.up
    if not any(up[period.states].any() for period in lowered.periods):
        return Solution(np.zeros((1, 1)), np.zeros((1, 1)), "exact sum")
    if any(len(set(up[period.states])) > 1 for period in lowered.periods):
        process, error = _with_cancelling_copies(solvers, failing, start, lowered, window, required, tol)
    else:
        process, error = _with_whole_spells(lowered, up, window, required, tol)
    success = as_column(np.eye(1, process.bounds[-1], process.bounds[-1] - 1)[0])
    latest = (
        float(f"{window - required:.15g}")
        if window - required > _LITTLE_CANCELLED * window
        else window - required
    )
    found = RenewalSolver(process, success, latest).solve(np.array([latest]), Accuracy(tol / 2))
    return attrs.evolve(found, error=found.error + error)


def _entries(process: Process, begins_up: Bools, in_down: Bools) -> list[int]:
    """The periods with which an up spell can begin. `in_down` marks the columns of down states."""
    column, target, factor = process.entries
    entered = process.start != 0
    entered[target[in_down[column] & (factor != 0)]] = True
    return [int(period) for period in np.flatnonzero(entered & begins_up)]


def _with_whole_spells(
    lowered: Lowered, up: Bools, window: float, required: float, tol: float
) -> tuple[Process, float]:
    """The process with one period for each up spell, cut at `required`; and the error that adds."""
    process = lowered.process
    is_up = np.array([up[period.states[0]] for period in lowered.periods])
    ups, downs = np.flatnonzero(is_up), np.flatnonzero(~is_up)
    in_down = ~is_up[process.period_of]
    entries = _entries(process, is_up, in_down)
    order = np.array([*downs, *entries], dtype=int)
    places, numbers = places_of(order, len(is_up)), np.cumsum(in_down) - 1
    column, target, factor = process.entries
    repairing = in_down[column] & (factor != 0)
    jumps = [(numbers[column[repairing]], places[target[repairing]], factor[repairing])]
    profiles, offset, error = [process.profiles[r] for r in downs.tolist()], int(in_down.sum()), 0.0
    spells, in_spells = process.ending_outside(ups)
    # Quantity 0 is being in the spell. Quantity 1 + k is leaving it for down period k.
    held, leaving = sources(lowered.occupancy), ~is_up[target]
    paying = in_spells[np.append(held, column[leaving])]
    quantity = np.append(np.zeros_like(held), 1 + places[target[leaving]])
    amount = np.append(np.ones(len(held)), factor[leaving] * required)
    for entry in entries:
        spell, kept = attrs.evolve(spells, start=np.append(ups == entry, 0.0)).restricted_to_reached()
        paid = (paying >= 0) & (kept[paying] >= 0)
        used, number = np.unique(quantity[paid], return_inverse=True)
        rewards = assembled(kept[paying[paid]], number, amount[paid], (len(spell.period_of), len(used)))
        profile, spell_error = _spell(spell, rewards, window, required, tol)
        ends = np.arange(len(used))
        jumps.append((offset + 1 + ends, np.append(used[1:] - 1, len(order)), np.ones(len(ends))))
        profiles.append(profile)
        offset, error = offset + profile.columns, max(error, spell_error)
    column, target, factor = (np.concatenate(part) for part in zip(*jumps, strict=True))
    joined = assembled(column, target, factor, (offset + 1, len(order) + 1))
    return Process([*profiles, memoryless(0.0)], joined, np.append(process.start[order], 0.0)), error


def _spell(
    spells: Process, rewards: Sparse, window: float, required: float, tol: float
) -> tuple[Profile, float]:
    """One up spell. `rewards` are being in it, and each way to end it times `required`.

    The profile has one more column, for success.
    """
    scale = np.append(1.0, np.full(rewards.shape[1] - 1, required))
    renewal = RenewalSolver(spells, rewards, required)
    fit, found = renewal.fitted(), renewal.arrivals
    times, masses = [np.zeros(0)], [np.zeros((0, len(scale)))]
    for period in np.unique(found.periods).tolist():
        profile, begun = spells.profiles[period], found.periods == period
        ending = profile.atom_mass @ rows_of(rewards, spells.columns_of(period)) / scale
        times.append(np.add.outer(found.times[begun], profile.atom_times).ravel())
        masses.append(np.multiply.outer(found.chances[begun], ending).reshape(-1, len(scale)))
    time, mass = np.concatenate(times), np.vstack(masses)
    time, mass = time[mass.any(axis=1)], mass[mass.any(axis=1)]
    # A spell that ends exactly at the requirement has met it.
    short = ~has_reached(time, np.array(required))
    at_end, accuracy = np.array([required]), Accuracy(tol / _SPELL_MARGIN, SMALL_QUANTITY_ERROR)
    lasting = renewal.solve(at_end, Accuracy(tol / _SPELL_MARGIN))
    if lasting.values[0, 0] < _RARE_SUCCESS:
        lasting = RenewalSolver(spells, rewards[:, [0]], required).solve(at_end, accuracy)
    success = max(lasting.values[0, 0], 0) + mass[~short & has_reached(np.array(required), time)].sum()
    breaks = np.append(0.0, fit.breaks)
    atom_times, place = np.unique([0.0, *_nearest(breaks, time[short])], return_inverse=True)
    atom_mass = np.zeros((len(atom_times), len(scale) + 1))
    np.add.at(atom_mass[:, :-1], place[1:], mass[short])
    atom_mass[0, -1] = success

    def function(x: Floats) -> Floats:
        values = np.zeros((len(x), len(scale) + 1))
        inside = x < required
        values[inside, :-1] = fit.function(x[inside]) / scale
        values[inside, 0] -= success
        return values

    profile = Profile(
        function=function,
        columns=len(scale) + 1,
        atom_times=atom_times,
        atom_mass=atom_mass,
        breaks=np.append(fit.breaks, required),
        landmarks=fit.landmarks,
        end=required,
        scale=fit.scale,
        tolerance=attrs.evolve(
            OVER_A_FIT, noise=np.append(_SURVIVAL_NOISE, np.full(len(scale), _DENSITY_NOISE / required))
        ),
    )
    # Spells are tried until one succeeds or the window ends, and each try repeats the error of `success`.
    tries = 1 / max(success, profile.totals[0] / window, 1e-300)
    missing = abs(1 - profile.totals[1:].sum())
    return profile, fit.error(min(1 / tries, 1)) + missing + float(lasting.error[0, 0] * (1 + tries))


def _nearest(breaks: Floats, times: Floats) -> Floats:
    """Each time, or the break that it equals but for rounding."""
    nearest = breaks[np.searchsorted((breaks[1:] + breaks[:-1]) / 2, times)]
    return np.where(np.abs(nearest - times) <= _SAME_TIME * times, nearest, times)


def _with_cancelling_copies(
    solvers: SolverFactory,
    failing: SolverFactory,
    start: InitialDistribution,
    lowered: Lowered,
    window: float,
    required: float,
    tol: float,
) -> tuple[Process, float]:
    """For a timer that runs on into an outage, where the end of a spell is no regeneration.

    Each spell passes a gate. The gate lets the process run on, credits success, and after `required`
    starts a negative copy of the histories that are still up, which cancels them from then on.
    """
    structure, up = solvers.structure, solvers.structure.up
    for edge in structure.carried:
        if up[structure.dst[edge]] and not up[structure.src[edge]]:
            raise UnsupportedError(
                f"An up spell does not begin afresh: {running_on(structure, edge)}. No exact solver gives "
                "the chance of an unbroken spell then, unless that timer's law has phases."
            )

    def in_down(lowered: Lowered) -> Bools:
        return np.concatenate([~up[period.states[period.owner]] for period in lowered.periods])

    begins_up = np.array([up[period.states[0]] for period in lowered.periods])
    entries = _entries(lowered.process, begins_up, in_down(lowered))
    beginnings = [
        attrs.evolve(start.underway[entry], chance=1.0)
        if entry < len(start.underway)
        else AgedState(int(lowered.periods[entry].states[0]), 1.0, 0.0)
        for entry in entries
    ]
    if _may_end_at(failing, beginnings, required):
        required *= 1 - _JUST_SHORT  # a spell that ends exactly at the requirement has met it
    found = [_survivors(solvers, failing, begun, window, required, tol) for begun in beginnings]
    survivors, error = [parts for parts, _ in found], max((error for _, error in found), default=0.0)
    extra = tuple(attrs.evolve(part, chance=0.0) for parts in survivors for part in parts)
    whole = solvers.lowering.lower(
        InitialDistribution(start.fresh, start.underway + extra), also=list(lowered.fresh)
    )
    count, offset = len(whole.periods), len(start.underway)
    total = count + len(entries) + 1
    places = [entry if entry < len(start.underway) else entry + len(extra) for entry in entries]
    target = np.arange(count)
    target[places] = count + np.arange(len(entries))
    gated = sparse.csr_array((np.ones(count), (np.arange(count), target)), shape=(count, total))
    repairs = sparse.diags_array(in_down(whole) * 1.0) @ whole.process.jumps
    jumps, gates = [(whole.process.jumps - repairs) @ sparse.eye_array(count, total) + repairs @ gated], []
    for place, parts in zip(places, survivors, strict=True):
        success = sum(part.chance for part in parts)
        copies = [(2, offset + k, -part.chance) for k, part in enumerate(parts)]
        jumps.append(matrix([(1, place, 1.0), (1, total - 1, success), *copies], 3, total))
        gates.append(_gate(required, success))
        offset += len(parts)
    stacked = sparse.csr_array(sparse.vstack([*jumps, sparse.csr_array((1, total))]))
    stacked.eliminate_zeros()
    return Process(
        [*whole.process.profiles, *gates, memoryless(0.0)], stacked, gated.T @ whole.process.start
    ), error


def _may_end_at(failing: SolverFactory, beginnings: list[AgedState], required: float) -> bool:
    """Whether fixed times alone can end a spell at exactly `required`."""
    lowered = failing.lowering.lower(InitialDistribution(np.zeros(failing.structure.size), tuple(beginnings)))
    found = arrivals(lowered.process, required)
    ended = found.periods == lowered.fresh.get(failing.structure.size - 1)
    return bool(has_reached(found.times[ended], np.array(required)).any())


def _gate(required: float, success: float) -> Profile:
    """Fires column 1 at once and column 2 after `required`. Column 0 keeps the balance of chance."""
    return Profile(
        function=lambda x: np.outer(x < required, [-success, 0.0, 0.0]),
        columns=3,
        atom_times=np.array([0.0, required]),
        atom_mass=np.eye(3)[1:],
        breaks=np.array([required]),
        landmarks=np.zeros(0),
        end=required,
        scale=required,
    )


def _survivors(
    solvers: SolverFactory,
    failing: SolverFactory,
    begun: AgedState,
    window: float,
    required: float,
    tol: float,
) -> tuple[list[AgedState], float]:
    """The states and timers' ages after `required` without a failure, and the error of their chances."""
    lowered = failing.lowering.lower(InitialDistribution(np.zeros(failing.structure.size), (begun,)))
    process, up = lowered.process, failing.structure.up
    at_end, accuracy = np.array([required]), Accuracy(tol / _SURVIVOR_MARGIN)
    there = RenewalSolver(process, lowered.occupancy, required).solve(at_end, accuracy)
    renewal = RenewalSolver(process, process.jumps * required, required)
    fit, found = renewal.fitted(), renewal.arrivals
    parts = []
    for time, index, chance in zip(found.times, found.periods.tolist(), found.chances, strict=True):
        period, age = lowered.periods[index], max(required - time, 0.0)
        held = period.profile.at(np.array([age]))[0, : len(period.states)] * chance
        parts += [
            AgedState(state, in_state, 0.0 if index else begun.age, age)
            for state, in_state in zip(period.states.tolist(), held, strict=True)
            if state in failing.structure.timers and up[state] and in_state > _NEGLIGIBLE_CHANCE
        ]
    for state in np.flatnonzero(up & (there.values[0] > _NEGLIGIBLE_CHANCE)).tolist():
        if state not in failing.structure.timers:
            parts.append(AgedState(state, there.values[0, state], 0.0))
            continue
        holders = [
            (r, p, p.states.tolist().index(state))
            for r, p in enumerate(lowered.periods)
            if r and state in p.states
        ]

        def function(age: Floats, holders: list[tuple[int, Period, int]] = holders) -> Floats:
            began = fit.function(np.maximum(required - age, _EARLIEST * required)) / required
            return np.asarray(sum(began[:, [r]] * period.chances(age)[:, [k]] for r, period, k in holders))

        if holders:
            cuts = np.concatenate(
                [required - fit.cuts(required), *(p.chance_landmarks() for _, p, _ in holders)]
            )
            weight = Weight(function, cuts, required, required - fit.breaks)
            if (mass := solvers.lowering.mass(state, weight)) > _NEGLIGIBLE_CHANCE:
                parts.append(AgedState(state, mass, weight))
    success = there.values[0, up].sum()
    missing = abs(sum(part.chance for part in parts) - success)
    # Spells are tried until one succeeds or the window ends, and each try repeats the error.
    spell = RenewalSolver(process, as_column(lowered.occupancy @ up.astype(float)), required)
    tries = 1 / max(success, float(spell.solve(at_end, accuracy, Mode.TOTAL).values[0, 0]) / window)
    return parts, fit.error(min(1 / tries, 1)) + missing * (1 + tries)
