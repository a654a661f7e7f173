"""A Markov chain from states that were seen only at visits.

Each pair of visits adds the logarithm of P(t)[i, j] to the likelihood, where P(t) = exp(Q t). So changes
between two visits are allowed for (Kalbfleisch and Lawless, JASA 80, 1985).
"""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np
from scipy import linalg, special

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph.data.fitting.exits import Exit, Race
from relgraph.data.fitting.families import EXPONENTIAL
from relgraph.data.fitting.likelihood import Candidate
from relgraph.data.spells.records import Spells
from relgraph.errors import ArgumentError, listed

# Each jump costs a search, and each step of that many matrix exponentials, so larger chains take too long.
_MOST_STATES = 20
_MOST_JUMPS = 120
# If the gaps between visits have more different lengths than this, they are interpolated between so many.
_NODES = 96
# A jump must raise the log-likelihood by this much to lower the AIC.
_WORTH_A_PARAMETER = 1
# Standard errors of a log rate. At the first its interval spans a factor of 50, and at the second the
# likelihood is flat.
_VAGUE, _UNDETERMINED = 1, 8
# From this standard error on, a rate is within three of them from 0.
_WEAK = 1 / 3
# A jump that is expected less often than this in the whole log is not made at all.
_NEGLIGIBLE = 1e-3
# Floors that keep logarithms and quotients finite.
_LEAST_CHANCE, _LEAST_COUNT, _LEAST_CURVATURE = 1e-100, 1e-200, 1e-12
# A search starts each jump at this expected count or more. A rate near 0 would stay there, though it may have
# to take over from a jump that was dropped.
_LEAST_FIRST_COUNT = 0.05
# In standard errors, the step of the differences that give the curvature.
_CURVATURE_STEP = 1e-3


class Prevalence(NamedTuple):
    """For each visit: the time since its unit's first, the state found, and the chance of each state."""

    time: Floats
    state: Ints
    expected: Floats


@attrs.frozen(eq=False)
class Chain:
    """The `rates` of the `jumps` among `size` states, and the covariance of their logarithms.

    `optional` marks the jumps whose rate may be 0. `wider` is the chain before the AIC dropped any jump. The
    uncertainty is drawn from that, since a jump that the visits hardly show may still be there.
    """

    size: int
    jumps: list[tuple[int, int]]
    rates: Floats
    covariance: Floats
    optional: Bools
    log_likelihood: float
    wider: "Chain | None" = None
    notes: Sequence[str] = ()

    def vague(self, error: float, names: Sequence[str]) -> list[str]:
        """The jumps, of those that are surely there, whose log rate has a larger standard error."""
        unsure = (np.diag(self.covariance) > error**2) & ~self.optional
        return _titles([self.jumps[i] for i in np.flatnonzero(unsure)], names)

    def race(self, state: int, pairs: Spells) -> Race:
        """The exits of one state. Their events are the pairs of visits that show the jump."""
        leaving, exits = pairs.where(pairs.state == state), []
        for i, (src, dst) in enumerate(self.jumps):
            if src == state:
                point, variance = -np.log(self.rates[i : i + 1]), self.covariance[i : i + 1, i : i + 1]
                law = Candidate(EXPONENTIAL, point, variance, self.log_likelihood, others=len(self.jumps) - 1)
                events = int((leaving.following == dst).sum())
                exits.append(Exit(dst, events, len(leaving.state) - events, [law]))
        return Race(exits, "new", leaving)

    def prevalence(self, pairs: Spells) -> Prevalence:
        """What each visit found, and what the chain expects from the state at its unit's first visit."""
        opening = np.flatnonzero(pairs.opening())
        first = opening[np.cumsum(pairs.opening()) - 1]
        time = np.append(np.zeros(len(opening)), pairs.start + pairs.length - pairs.start[first])
        origin = np.append(pairs.state[opening], pairs.state[first])
        nodes, node, share = _nodes(time)
        chances = linalg.expm(_generator(self.size, self.jumps, self.rates) * nodes[:, None, None])
        after = np.minimum(node + 1, len(nodes) - 1)
        expected = (1 - share[:, None]) * chances[node, origin] + share[:, None] * chances[after, origin]
        return Prevalence(time, np.append(pairs.state[opening], pairs.following), expected)


def fitted_chain(pairs: Spells, names: Sequence[str]) -> Chain:
    """The likeliest chain, with the jumps that the AIC keeps among those that the visits show."""
    visits = _VisitCounts.of(pairs, len(names))
    all_rates, all_likelihood = visits.likeliest(visits.seen / visits.exposure)
    # A jump over several states is seen even where it is made in steps, and its direct rate is then near 0.
    if visits.explains_all(made := all_rates * visits.exposure > _NEGLIGIBLE):
        all_rates = np.where(made, all_rates, 0)
    rates, log_likelihood = visits.pruned(all_rates, all_likelihood)
    chain = visits.chain(rates, log_likelihood, has_optional=False)
    if undetermined := chain.vague(_UNDETERMINED, names):
        found = np.bincount(pairs.following, minlength=len(names)) / len(pairs.following)
        shares = ", ".join(f"{name!r} {share:.3g}" for name, share in zip(names, found, strict=True))
        raise ArgumentError(
            f"The visits are too far apart to tell the rates of {listed(undetermined)}: a unit may have come "
            f"and gone any number of times between two. They tell only the shares of the states: {shares}. "
            "Join a short state to its neighbour, or use a log with the times of the changes."
        )
    notes = ["The states were seen only at visits, so the model is a Markov chain, with exponential laws."]
    if dropped := [jump for jump in visits.jumps if jump not in chain.jumps]:
        notes.append(
            f"The model has no direct jump {listed(_titles(dropped, names))}: steps through other states "
            "between two visits explain those as well."
        )
    if vague := chain.vague(_VAGUE, names):
        notes.append(
            f"The visits tell little of the rates of {listed(vague)}, so even their intervals are rough."
        )
    wider = visits.chain(all_rates, all_likelihood, has_optional=True)
    rate_errors = np.sqrt(np.diag(wider.covariance)) * wider.rates
    is_determined = (rate_errors < _UNDETERMINED * chain.rates.max()).all()
    if visits.may_be_snapshots(rates > 0, log_likelihood) or not is_determined:
        notes.append(
            "The visits cannot rule out that units come and go between them far more often than the model "
            "has it. Trust the availability, but not the mean times or their intervals."
        )
    return attrs.evolve(chain, wider=wider if is_determined else None, notes=notes)


def _titles(jumps: Sequence[tuple[int, int]], names: Sequence[str]) -> list[str]:
    return [f"{names[src]} -> {names[dst]}" for src, dst in jumps]


@attrs.frozen(eq=False)
class _VisitCounts:
    """`counts[n, i, j]` pairs of visits, `gaps[n]` apart, found i and then j.

    For each of the `jumps`, `seen` counts its pairs, and `exposure` sums the gaps that begin in its source.
    """

    gaps: Floats
    counts: Floats
    jumps: list[tuple[int, int]]
    seen: Floats
    exposure: Floats

    @classmethod
    def of(cls, pairs: Spells, size: int) -> "_VisitCounts":
        if size > _MOST_STATES:
            raise ArgumentError(
                f"The visits found {size} states, and at most {_MOST_STATES} are fitted. Group them."
            )
        gaps, node, share = _nodes(pairs.length)
        counts = np.zeros((len(gaps) + 1, size, size))
        np.add.at(counts, (node, pairs.state, pairs.following), 1 - share)
        np.add.at(counts, (node + 1, pairs.state, pairs.following), share)
        total = counts.sum(axis=0) * (1 - np.eye(size))
        src, dst = np.nonzero(total)
        if len(src) > _MOST_JUMPS:
            raise ArgumentError(
                f"The visits show {len(src)} kinds of jump, and at most {_MOST_JUMPS} are fitted. Group the "
                "states."
            )
        jumps = list(zip(src.tolist(), dst.tolist(), strict=True))
        exposure = np.bincount(pairs.state, pairs.length).astype(float)
        return cls(gaps, counts[:-1], jumps, total[src, dst], exposure[src])

    def explains_all(self, kept: Bools) -> bool:
        """Whether the `kept` jumps lead, in some number of steps, along every jump that was seen."""
        reach = self._reach(kept)
        return all(reach[jump] for jump in self.jumps)

    def may_be_snapshots(self, kept: Bools, log_likelihood: float) -> bool:
        """Whether a likelihood ratio test at 95% allows a chain so fast that visits are independent."""
        found = self.counts.sum(axis=(0, 1))
        states = np.flatnonzero(found)
        if not self._reach(kept)[np.ix_(states, states)].all():
            return False
        independent = special.xlogy(found, found / found.sum()).sum()
        freedom = max(kept.sum() - len(states) + 1, 1)
        return bool(2 * (log_likelihood - independent) < special.chdtri(freedom, 0.05))

    def _reach(self, kept: Bools) -> Bools:
        size = self.counts.shape[1]
        step = np.eye(size) + (_generator(size, self.jumps, kept.astype(float)) > 0)
        return np.linalg.matrix_power(step, size) > 0

    def score(self, rates: Floats) -> tuple[float, Floats]:
        """The log-likelihood, and its gradient in the rates."""
        size, times = self.counts.shape[1], self.gaps[:, None, None]
        generator = _generator(size, self.jumps, rates)
        chances = np.maximum(linalg.expm(generator * times), _LEAST_CHANCE)
        # The derivative of the exponential is the corner of a larger one (Van Loan, 1978).
        pull = self.counts / chances
        scale = np.maximum(pull.max(axis=(1, 2), keepdims=True), 1)
        blocks = np.zeros((len(self.gaps), 2 * size, 2 * size))
        blocks[:, :size, :size] = blocks[:, size:, size:] = generator.T * times
        blocks[:, :size, size:] = pull / scale
        slope = (linalg.expm(blocks)[:, :size, size:] * scale * times).sum(axis=0)
        src, dst = np.transpose(self.jumps)
        return float((self.counts * np.log(chances)).sum()), slope[src, dst] - slope[src, src]

    def likeliest(self, rates: Floats) -> tuple[Floats, float]:
        """Climb from `rates`. Those that are 0 stay so.

        The coordinates are twice the roots of the expected counts, in which each has a variance near 1.
        """
        from scipy import optimize

        free = rates > 0
        exposure = self.exposure[free]

        def rates_at(roots: Floats) -> Floats:
            full = np.zeros(len(rates))
            full[free] = np.maximum(roots**2 / 4, _LEAST_COUNT) / exposure
            return full

        def loss(roots: Floats) -> tuple[float, Floats]:
            value, gradient = self.score(rates_at(roots))
            return -value, -gradient[free] * roots / (2 * exposure)

        guess = 2 * np.sqrt(np.maximum(rates[free] * exposure, _LEAST_FIRST_COUNT))
        found = optimize.minimize(
            loss, guess, jac=True, method="L-BFGS-B", options={"ftol": 1e-13, "gtol": 1e-5}
        )
        return rates_at(found.x), -float(found.fun)

    def pruned(self, rates: Floats, log_likelihood: float) -> tuple[Floats, float]:
        """Drop each jump that the AIC does not support, the rarest first, and refit the others."""
        for i in np.argsort(rates * self.exposure):
            without = np.where(np.arange(len(rates)) == i, 0, rates)
            if rates[i] and self.explains_all(without > 0):
                trial_rates, trial_likelihood = self.likeliest(without)
                if trial_likelihood > log_likelihood - _WORTH_A_PARAMETER:
                    rates, log_likelihood = trial_rates, trial_likelihood
        return rates, log_likelihood

    def chain(self, rates: Floats, log_likelihood: float, has_optional: bool) -> Chain:
        """The chain at a maximum. With `has_optional`, a jump that is weak and not needed is marked so."""
        free, curvature = np.flatnonzero(rates), []
        # The unit is each rate's Poisson error, since the logarithm of a rate near 0 has no curvature.
        spreads = np.sqrt(np.maximum(rates * self.exposure, 1)) / self.exposure
        for i in free:
            step = np.where(np.arange(len(rates)) == i, min(_CURVATURE_STEP * spreads[i], rates[i] / 2), 0)
            rise = self.score(rates - step)[1] - self.score(rates + step)[1]
            curvature.append((rise * spreads)[free] * spreads[i] / (2 * step[i]))
        values, vectors = np.linalg.eigh((np.array(curvature) + np.transpose(curvature)) / 2)
        relative = (spreads[free] / rates[free])[:, None] * vectors
        covariance = (relative / np.maximum(values, _LEAST_CURVATURE)) @ relative.T
        needed = [not self.explains_all((rates > 0) & (np.arange(len(rates)) != i)) for i in free]
        optional = has_optional & ~np.array(needed) & (np.diag(covariance) > _WEAK**2)
        jumps = [self.jumps[i] for i in free]
        return Chain(self.counts.shape[1], jumps, rates[free], covariance, optional, log_likelihood)


def _generator(size: int, jumps: Sequence[tuple[int, int]], rates: Floats) -> Floats:
    generator = np.zeros((size, size))
    generator[tuple(np.transpose(jumps))] = rates
    return generator - np.diag(generator.sum(axis=1))


def _nodes(times: Floats) -> tuple[Floats, Ints, Floats]:
    """A few times to stand for all: the node below each time, and the share that goes to the node above."""
    nodes = np.unique(times)
    if len(nodes) > _NODES:
        by_count = np.quantile(times, np.linspace(0, 1, _NODES // 2))
        nodes = np.union1d(by_count, np.geomspace(nodes[nodes > 0][0], nodes[-1], _NODES // 2))
    node, share = np.divmod(np.interp(times, nodes, np.arange(len(nodes))), 1)
    return nodes, node.astype(int), share
