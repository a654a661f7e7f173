"""What to simulate for each kind of query, and how its answer follows from the sums."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from relgraph._support.arrays import Floats, Ints
from relgraph.query import Firings, MissionQuery, OutputIs, PassageQuery, Reward, RewardQuery, Statistic
from relgraph.simulation.estimation.slopes import by_slopes, needs_slopes
from relgraph.simulation.estimation.trial import Numbers, Trial
from relgraph.simulation.event_loop import records as r
from relgraph.simulation.event_loop.jobs import Job, Sums
from relgraph.simulation.subjects.phases import least_drift_rate
from relgraph.simulation.subjects.subject import Subject
from relgraph.solvers.solution import Mode

# A burn-in is cut short at this much work.
_MOST_BURN_IN = 1e6
# A long run is at least so many times its burn-in, and the burn-in at least the second fraction of it.
_LEAST_LENGTH, _BURN_IN_FRACTION = 5.0, 0.1
# Units have moved apart after so many times the time that it takes one to drift.
_DRIFTS_TO_FORGET = 4.0
# The end of a run that goes on until it is absorbed.
_NO_END = 1e290
# A mean time is extrapolated if its runs would last so many times as long as the start is remembered.
_FAR_LONGER = 20.0
_PILOT_RUNS, _PILOT_WORK = 32, 2e5
# The shares of failures at a time are those in this last part of the time up to it.
_WINDOW_OF_SHARES = 0.04
# Among the features of a long run, the place of the last quantity's rate after the burn-in.
_LAST_RATE = -3
_BY_TIME = {"down": r.DOWN_TIME, "failures": r.FAILURES, "cost": r.COST, "production": r.SHORTFALL}
_AT_A_TIME = {
    "down": r.IS_DOWN,
    "failures": r.FAILURE_RATE,
    "cost": r.COST_RATE,
    "production": r.SHORTFALL_NOW,
}


class BurnIn(NamedTuple):
    """A time after which the start is taken as forgotten. It `is_short` if that would be too much work."""

    time: float
    is_short: bool


def burn_in(subject: Subject, seed: int, tolerance: float | None) -> BurnIn:
    """As long as the memory asks, in whole periods of any calendars.

    It is for a warmed start that may leave a relative error of `tolerance`; or for None, a start from new.
    """
    memory, simulator = subject.memory, subject.simulator
    wanted = memory.with_ages if tolerance is None else memory.when_warmed(tolerance)
    effort = simulator.run(Job(grid=np.array([wanted]), most_work=_MOST_BURN_IN), 1, 1, seed, (3,)).effort
    time = wanted if effort.is_complete else max(effort.reached, 1e-9 * memory.needs)
    is_short = time < wanted / 2
    if subject.structure is None and not is_short:
        time, is_short = _until_worn_out(subject, tolerance is not None, seed, time)
    return BurnIn(_in_periods(time, 2 * memory.period), is_short)


def _until_worn_out(subject: Subject, is_warmed: bool, seed: int, time: float) -> BurnIn:
    """Doubled until all that can be lost for good has been in its first half. A spare may take long to."""
    losses = subject.losses
    count = len(losses.units) - is_warmed * len(losses.certain)
    simulator = (subject.warmed if is_warmed and losses.certain else subject).simulator
    while count:
        job = Job(grid=np.array([time / 2]), counted=losses.edges, most_work=_PILOT_RUNS * _MOST_BURN_IN / 4)
        found = simulator.run(job, 1, 2 * _PILOT_RUNS, seed, (5,))
        if not found.effort.is_complete or time > _NO_END:
            return BurnIn(time, True)
        if found.effort.is_at_rest or found.at(r.FIRINGS).sum() > count - 1e-9:
            break
        time *= 2
    return BurnIn(time, False)


def _in_periods(time: float, period: float) -> float:
    return math.ceil(time / period) * period if period else time


class _Reward(NamedTuple):
    """How a reward is recorded and read. Its value is 1 minus what is read if it `is_complement`."""

    fields: dict[str, Any]
    total: Callable[[Sums], Floats]
    rate: Callable[[Sums], Floats]
    is_complement: bool
    total_channels: tuple[int, ...] = ()
    rate_channels: tuple[int, ...] = ()

    def values(self, read: Numbers, times: int = 1) -> Numbers:
        """From what is read at so many times. Split runs make the chances of classes sum to only about 1."""
        if self.total_channels:
            return 1 - read if self.is_complement else read
        by_time = read.reshape(*read.shape[:-1], times, -1)
        return _flat(by_time / by_time.sum(axis=-1, keepdims=True))


def _reward(subject: Subject, reward: Reward) -> _Reward:
    """Both readings are by row, bin and column."""
    system = subject.system
    if reward == "states" or isinstance(reward, OutputIs):
        fields: dict[str, Any] = (
            {"class_of": subject.state_of}
            if reward == "states"
            else {"outputs": system.outputs, "demand": system.demand}
        )
        return _Reward(fields, lambda s: s.by_class[..., 0], lambda s: s.by_class[..., 1], False)
    name = "down" if reward == "up" else str(reward)
    fields = {"counted": subject.counted(reward.transition)} if isinstance(reward, Firings) else {}
    fields |= {"demand": system.demand} if reward == "production" else {}
    total, rate = _BY_TIME.get(name, r.FIRINGS), _AT_A_TIME.get(name, r.FIRING_RATE)
    is_complement = reward in ("up", "production")
    return _Reward(
        fields,
        lambda s: s.at(total)[..., None],
        lambda s: s.at(rate)[..., None],
        is_complement,
        (total,),
        (rate,),
    )


def _flat(values: Numbers) -> Numbers:
    """By row, all times and columns."""
    return values.reshape(*values.shape[:-2], -1)


def reward_over_time(subject: Subject, query: RewardQuery) -> Trial:
    """At finite times in order."""
    reward, t, is_rate = _reward(subject, query.reward), query.t, query.mode is Mode.RATE
    probes = (is_rate or (query.mode is Mode.AVERAGE and not t[0])) and not query.is_probability
    job = Job(grid=t, probes=probes, discount=query.discount, **reward.fields)
    spans = np.where(t > 0, t, 1.0)[:, None] if query.mode is Mode.AVERAGE else 1.0
    by_rate = (is_rate | ((t == 0) & (query.mode is Mode.AVERAGE)))[:, None]

    def features(sums: Sums) -> Floats:
        return np.asarray(
            _flat(np.where(by_rate, reward.rate(sums), reward.total(sums).cumsum(axis=1) / spans))
        )

    trial = Trial(
        subject=subject,
        job=lambda _: job,
        features=features,
        statistic=lambda mean: reward.values(mean, len(t)),
        are_chances=query.is_probability,
        scale=1.0 if query.is_probability or (query.reward != "cost" and not is_rate) else math.inf,
        channels=reward.rate_channels if by_rate.all() else reward.total_channels,
        first_time=lambda _: float(t[0]) if is_rate else 0.0,
        is_certain=not t[-1],
    )
    if probes and needs_slopes(subject.simulator, t):
        return by_slopes(
            attrs.evolve(trial, channels=reward.total_channels),
            t,
            lambda sums: reward.total(sums)[..., 0].cumsum(axis=1),
            lambda slope, *_: slope,
        )
    return trial


def _windows(settling: float, period: float, stretch: float) -> Floats:
    """The middle and the end of the burn-in, and the end of the run."""
    length = _LEAST_LENGTH * settling * stretch
    settled = _in_periods(max(settling, _BURN_IN_FRACTION * length), 2 * period)
    return np.array([settled / 2, settled, _in_periods(max(length, 2 * settled), period)])


def _long_run(
    subject: Subject,
    settling: float,
    read: Callable[[Sums], Floats],
    statistic: Callable[[Numbers], Numbers],
    fields: dict[str, Any],
    **details: Any,
) -> Trial:
    """`read` gives totals by row, bin and quantity, and `statistic` the values from their rates.

    What the start adds after the burn-in is taken to be at most what it added in the burn-in's second half.
    """
    period, transient = subject.memory.period, None
    if (
        subject.structure is not None
        and not subject.recurring[1]
        and "class_of" not in fields
        and "outputs" not in fields
    ):
        transient = (~subject.recurring[0]).astype(np.int32)[subject.state_of]
        fields = {**fields, "class_of": transient} if transient.any() else fields

    def features(sums: Sums) -> Floats:
        widths = np.diff(sums.job.grid)
        rates = read(sums)[:, 1:] / widths[:, None]
        unsettled = (
            sums.by_class[:, 1, 1:, 1]
            if transient is not None and transient.any()
            else np.zeros((len(rates), 1))
        )
        return np.hstack([_flat(rates), unsettled, np.full((len(rates), 1), widths[0] / widths[1])])

    def value(mean: Numbers, window: int = 1) -> Numbers:
        return statistic(mean[..., :-2].reshape(*mean.shape[:-1], 2, -1)[..., window, :])

    def bias(mean: Floats) -> Floats:
        # The gap between the two windows is taken to first order, so that an empty one does no harm.
        early, late = mean[:-2].reshape(2, -1)
        drift = np.imag(statistic(late + 1e-20j * (early - late))) / 1e-20
        return np.asarray(
            np.abs(drift) * mean[-1]
            + mean[-2] * np.fmax(np.abs(value(mean)), 1e-300)
            + mean[-2] * details.get("are_chances", False)
        )

    # Which of several fates a run meets is settled early, so there must be many runs, split from their start.
    has_fates = subject.may_have_several_fates
    # So must there be if each run keeps the phases or the ages that it began with.
    keeps_start = (
        has_fates or subject.warmed.simulator.arrays["stagger"].any() or subject.keeps_its_ages(settling)
    )
    return Trial(
        subject=subject.warmed,
        job=lambda stretch: Job(grid=_windows(settling, period, stretch), first_measured=2, **fields),
        features=features,
        statistic=value,
        bias=bias,
        most_stretch=2.0 if keeps_start else math.inf,
        first_time=lambda job: 0.0 if has_fates else float(job.grid[0]),
        **details,
    )


def reward_in_the_long_run(subject: Subject, reward: Reward, is_probability: bool, settling: float) -> Trial:
    """Its rate."""
    recorded = _reward(subject, reward)
    return _long_run(
        subject,
        settling,
        recorded.total,
        recorded.values,
        recorded.fields,
        are_chances=is_probability,
        scale=1.0 if is_probability else math.inf,
        channels=recorded.total_channels,
        is_certain=_is_one_sided(subject) and subject.system.plant is None,
    )


def _is_one_sided(subject: Subject) -> bool:
    """Whether the states that recur are all up or all down."""
    structure = subject.structure
    return structure is not None and len(np.unique(structure.up[subject.recurring[0]])) == 1


def cycles(
    subject: Subject,
    formulas: Sequence[Callable[..., Numbers]],
    are_chances: Sequence[bool],
    are_times: Sequence[bool],
    settling: float,
) -> Trial:
    """Functions of the long-run unavailability, its part in outages that end, and the rate of failures."""
    may_last = subject.may_have_several_fates

    def read(sums: Sums) -> Floats:
        down, lasting = (
            sums.at(r.DOWN_TIME),
            np.diff(sums.job.grid, prepend=0) * sums.rows[:, [r.DOWN_FOR_GOOD]],
        )
        return np.stack([down, down - may_last * lasting, sums.at(r.FAILURES)], axis=-1)

    return _long_run(
        subject,
        settling,
        read,
        lambda rates: np.stack([formula(*np.moveaxis(rates, -1, 0)) for formula in formulas], axis=-1),
        {},
        are_chances=np.array(are_chances),
        scale=np.where(are_chances, 1.0, math.inf),
        are_reciprocals=np.array(are_times),
        channels=(r.DOWN_TIME, r.FAILURES),
        is_certain=_is_one_sided(subject),
        small_beside=0.0,
        divisor=_LAST_RATE,
    )


def failure_shares(subject: Subject, class_of: Ints, t: float, settling: float | None) -> Trial:
    """The share of failures that each class of edges but the last sets off, before t or once settled."""

    def read(sums: Sums) -> Floats:
        return np.concatenate([sums.by_class[:, :, :-1, 0], sums.at(r.FAILURES)[..., None]], axis=-1)

    def shares(failures: Numbers) -> Numbers:
        return failures[..., :-1] / failures[..., -1:]

    fields: dict[str, Any] = {"class_of": class_of, "by_edge": True}
    details: dict[str, Any] = {
        "are_chances": True,
        "scale": 1.0,
        "channels": (r.FAILURES,),
        "floor": 1.0,
    }
    if settling is not None:
        return _long_run(subject, settling, read, shares, fields, divisor=_LAST_RATE, **details)
    job = Job(grid=np.array([(1 - _WINDOW_OF_SHARES) * t, t]), **fields)
    return Trial(
        subject=subject,
        job=lambda _: job,
        features=lambda sums: read(sums)[:, 1],
        first_time=lambda job: float(job.grid[0]),
        statistic=shares,
        divisor=-1,
        **details,
    )


def outage_lengths(subject: Subject, t: Floats | None, is_under_way: bool, settling: float) -> Trial:
    """The chance that an outage of the long run ends by each time, or for None its mean.

    One that `is_under_way` is met at a random instant, and only what is left of it counts.
    """

    def read(sums: Sums) -> Floats:
        count, length = np.moveaxis(sums.outages, -1, 0)
        widths = np.diff(sums.job.grid, prepend=0)
        lasting = widths[-1] * sums.rows[:, [r.DOWN_FOR_GOOD]]
        down = length.sum(axis=1, keepdims=True) + lasting
        if t is None:
            columns = [sums.rows[:, [r.SQUARED_OUTAGES]] / 2, lasting, down]
        elif is_under_way:
            longer = count[:, ::-1].cumsum(axis=1)[:, -2::-1]
            columns = [length.cumsum(axis=1)[:, :-1] + longer * t, down]
        else:
            columns = [count.cumsum(axis=1)]
        # Outages are binned only after the burn-in, so its window is given the same rates.
        return np.asarray(np.hstack(columns)[:, None] * (widths / widths[-1])[:, None])

    def value(rates: Numbers) -> Numbers:
        if t is None:
            return np.where(rates[..., 1:2].real > 0, math.inf, rates[..., :1] / rates[..., -1:])
        # By the rest, which is exactly 0 where every outage has ended.
        return 1 - (rates[..., -1:] - rates[..., :-1]) / rates[..., -1:]

    details = {
        "are_chances": t is not None,
        "scale": math.inf if t is None else 1.0,
        "channels": (r.DOWN_TIME, r.FAILURES),
        "divisor": _LAST_RATE,
    }
    return _long_run(subject, settling, read, value, {"lengths": np.zeros(0) if t is None else t}, **details)


def starting(subject: Subject, settling: float | None) -> tuple[Subject, dict[str, Any]]:
    """The subject and the job's fields, from the subject's start or after `settling` to the long run."""
    if settling is None:
        return subject, {}
    return subject.warmed, {"burn_in": settling, "jitter": subject.memory.period or settling / 2}


def passage_over_time(subject: Subject, query: PassageQuery, settling: float | None) -> Trial:
    """A function of the time until a failure or a repair, at finite times in order."""
    subject, fields = starting(subject, settling)
    statistic: Statistic = query.statistic
    is_failure, is_rate = query.passage == "time_to_failure", statistic in ("pdf", "hazard")
    job = Job(
        grid=np.append(0.0, query.t) if settling and query.t[0] else query.t,
        absorbs=r.AT_FAILURE if is_failure else r.AT_REPAIR,
        probes=is_rate,
        **fields,
    )
    count = len(query.t)

    def features(sums: Sums) -> Floats:
        ended = sums.until(r.ENDED)
        return np.hstack(
            [ended[:, -count:], sums.at(r.FAILURE_RATE)[:, -count:], ended[:, :1] * bool(settling)]
        )

    def rate(density: Numbers, ended: Numbers, already: Numbers) -> Numbers:
        return density / (1 - (ended if statistic == "hazard" else already * bool(settling)))

    def value(mean: Numbers) -> Numbers:
        ended, density, already = mean[..., :count], mean[..., count:-1], mean[..., -1:]
        if is_rate:
            return rate(density, ended, already)
        chance = (ended - already) / (1 - already)
        return chance if statistic == "cdf" else 1 - chance

    trial = Trial(
        subject=subject,
        job=lambda _: job,
        features=features,
        statistic=value,
        are_chances=not is_rate,
        scale=math.inf if is_rate else 1.0,
        channels=((r.FAILURE_RATE if is_rate else r.ENDED),) if is_failure else (),
        is_certain=not query.t[-1],
    )
    if is_rate and needs_slopes(subject.simulator, query.t):
        return by_slopes(
            attrs.evolve(trial, channels=(r.ENDED,)), query.t, lambda sums: sums.until(r.ENDED), rate
        )
    return trial


def survival(subject: Subject, t: Floats, settling: float | None, doublings: Floats) -> Trial:
    """A small chance of no failure up to finite times in order. The runs that last are doubled."""
    subject, fields = starting(subject, settling)
    job = Job(grid=np.append(0.0, t), absorbs=r.AT_FAILURE, doublings=doublings, **fields)
    return Trial(
        subject=subject,
        job=lambda _: job,
        features=lambda sums: sums.lasting,
        statistic=lambda mean: mean[..., 1:] / (mean[..., :1] if settling else 1),
        are_chances=True,
        scale=np.asarray(0.5 ** np.searchsorted(doublings, t), dtype=float),
    )


def mission(subject: Subject, query: MissionQuery, t: float, settling: float | None) -> Trial:
    """For one time of an interval, or one requirement."""
    subject, fields = starting(subject, settling)
    window, is_interval = query.length, query.kind == "interval"
    if is_interval or (query.kind == "continuous" and t >= window):
        begin = t if is_interval and settling is None else 0.0
        job = Job(grid=np.array([begin + window]), absorbs=r.AT_FAILURE, armed_from=begin or -1.0, **fields)
    elif query.kind == "total":
        job = Job(grid=np.array([window]), absorbs=r.PAST_ALLOWANCE, allowance=window - t, **fields)
    else:
        job = Job(grid=np.array([window]), absorbs=r.AT_LONG_SPELL, allowance=t, **fields)
    is_success = job.absorbs == r.AT_LONG_SPELL
    return Trial(
        subject=subject,
        job=lambda _: job,
        features=lambda sums: sums.at(r.ENDED),
        statistic=lambda mean: mean if is_success else 1 - mean,
        are_chances=True,
        scale=1.0,
        channels=(r.FAILURES if is_success else r.ENDED,),
        first_time=lambda job: max(job.armed_from, 0.0),
    )


def until_absorbed(
    subject: Subject, absorbs: int, settling: float | None, wants_chance: bool = False
) -> Trial:
    """The mean time until a failure or a repair, or else its chance, from runs that go on until then."""
    subject, fields = starting(subject, settling)
    job = Job(grid=np.array([0.0, _NO_END]), absorbs=absorbs, **fields)

    def features(sums: Sums) -> Floats:
        ended = sums.at(r.ENDED)
        return np.column_stack(
            [sums.at(r.ENDED_AT)[:, 1], ended[:, 0] * bool(settling), sums.rows[:, r.AT_REST]]
        )

    def value(mean: Numbers) -> Numbers:
        time, already, never = (mean[..., k : k + 1] for k in range(3))
        return (
            1 - never / (1 - already)
            if wants_chance
            else np.where(never.real > 0, math.inf, time / (1 - already))
        )

    return Trial(
        subject=subject,
        job=lambda _: job,
        features=features,
        statistic=value,
        are_chances=wants_chance,
        channels=(r.ENDED_AT,),
        is_certain=True,
    )


def time_out_of_step(subject: Subject) -> float:
    """After which it is by chance whether planned outages coincide, in whole periods; inf if it never is."""
    if subject.system.plant and subject.system.plant.endless_wear:
        return math.inf
    tables, staggers = subject.tables, subject.warmed.simulator.arrays["stagger"]
    is_fixed = [
        timer.first_date < 0 < tables.laws[timer.law]._start() == tables.laws[timer.law]._end()
        for timer in tables.timers
    ]
    modes = [tables.modes[unit.first_mode] for unit in tables.units]
    has_cycle = np.array([any(is_fixed[mode.first_timer : mode.stop_timer]) for mode in modes]) | (
        staggers > 0
    )
    if not has_cycle.any() or has_cycle.sum() + bool(subject.memory.period) < 2:
        return 0.0
    if not staggers[has_cycle].all():
        return math.inf
    return _in_periods(_DRIFTS_TO_FORGET / least_drift_rate(tables, staggers), 2 * subject.memory.period)


def lasts_long(subject: Subject, settling: float, seed: int) -> bool:
    """Whether a first failure typically comes long after the start is forgotten, and after much work."""
    job = Job(grid=np.array([_FAR_LONGER * settling]), absorbs=r.AT_FAILURE, most_work=_PILOT_WORK)
    found = subject.simulator.run(job, 1, _PILOT_RUNS, seed, (4,))
    over = (found.at(r.ENDED)[0, 0] + found.rows[0, r.AT_REST]) * _PILOT_RUNS
    return bool(over < found.effort.runs / 2)


def extrapolated_life(subject: Subject, settling: float, is_stationary: bool) -> Trial:
    """The mean time to failure: the mean life within a run, and beyond it at the settled hazard."""
    period = subject.memory.period
    subject, fields = starting(subject, settling if is_stationary else None)

    def job(stretch: float) -> Job:
        return Job(grid=np.append(0.0, _windows(settling, period, stretch)), absorbs=r.AT_FAILURE, **fields)

    def features(sums: Sums) -> Floats:
        grid, ended = sums.job.grid, sums.until(r.ENDED)
        lived = grid * (1 - ended) + sums.until(r.ENDED_AT)
        weight = np.full(len(ended), (grid[2] - grid[1]) / (grid[3] - grid[2]))
        return np.column_stack([lived[:, 1:], ended[:, 1:], ended[:, 0] * is_stationary, weight])

    def value(mean: Numbers) -> Numbers:
        lived, ended, already = mean[..., 1:3], mean[..., 4:6], mean[..., 6:7]
        rest = np.where(ended[..., 1:].real < 1, (1 - ended[..., 1:]) * np.diff(lived) / np.diff(ended), 0.0)
        return (lived[..., 1:] + rest) / (1 - already)

    def bias(mean: Floats) -> Floats:
        lived, ended = np.diff(mean[:3]), np.diff(mean[3:6])
        excess = ended[0] - lived[0] * ended[1] / lived[1]
        return np.array([excess / ended[1] * (1 - mean[5]) * lived[1] / ended[1]])

    return Trial(
        subject=subject,
        job=job,
        features=features,
        statistic=value,
        bias=bias,
        most_stretch=2.0,
        are_reciprocals=True,
        channels=(r.ENDED,),
    )


def sojourns(subject: Subject) -> Trial:
    """The time in each state until the first that is down."""
    job = Job(grid=np.array([_NO_END]), absorbs=r.AT_FAILURE, class_of=subject.state_of)

    def features(sums: Sums) -> Floats:
        return np.where(sums.by_class[:, 0, :, 0] > math.sqrt(_NO_END), math.inf, sums.by_class[:, 0, :, 0])

    return Trial(
        subject=subject,
        job=lambda _: job,
        features=features,
        statistic=lambda mean: mean,
        is_certain=True,
    )
