"""What plain runs have not seen, by the word of a pilot that splits.

The pilot keeps apart what accrues in each band of levels, and counts the visits that make that up. A plain
run gets there one over the band's level as often. So each band has an effect on the estimate, and a number of
times that the plain runs can be expected to have met it. The spread of their rows tells nothing of a band
that they met only a few times.
"""

import numpy as np

from relgraph._support.arrays import Floats
from relgraph.simulation.estimate import Z
from relgraph.simulation.estimation.intervals import Margins, influence, standard_error
from relgraph.simulation.estimation.pilots import Pilot, band_levels
from relgraph.simulation.estimation.trial import Trial

# The spread of plain runs accounts for a band that they have met so often.
_ENOUGH_MEETINGS = 10.0


class Audit:
    """That of a trial's plain runs, which may be `stretch` times as long as those of the pilot."""

    def __init__(self, trial: Trial, pilot: Pilot) -> None:
        self._statistic, self._runs = trial.statistic, pilot.runs * len(pilot.rows)
        self._visits = pilot.visits[1:, None] if trial.channels else None
        with np.errstate(all="ignore"):
            blank = trial.features(pilot.rows[0].blank())
            # By row and band. Band 0 is that of plain runs.
            self._features = (
                np.array([trial.features(row)[1:] - blank for row in pilot.rows]) / pilot.coverage
            )

    @np.errstate(all="ignore")
    def margins(self, mean: Floats, runs: float) -> Margins:
        """What the bands that so many plain runs seldom meet may add to their error."""
        effects = influence(self._statistic, mean, self._features)
        effect = effects.mean(axis=0)
        error = standard_error(effects - effect)
        # Where the measure is no sum of channels, the spread of the pilot's rows bounds the visits from
        # below.
        visits = np.nan_to_num((effect / error) ** 2) if self._visits is None else self._visits
        meetings = visits / band_levels()[1:, None] * runs / self._runs
        # Runs that never met a band lack all of it. Otherwise its error is that of a count.
        lack = np.minimum(np.abs(effect) + Z * error, Z * np.abs(effect) / np.sqrt(meetings))
        lack = np.where((meetings < _ENOUGH_MEETINGS) & (effect != 0), lack, 0.0)
        # A mean time is infinite if any run never ends, which no derivative shows.
        is_endless = np.isinf(self._statistic(mean + self._features.mean(axis=0).sum(axis=0))) & np.isfinite(
            self._statistic(mean)
        )
        return Margins(
            (lack * (effect < 0)).sum(axis=0), np.where(is_endless, np.inf, (lack * (effect > 0)).sum(axis=0))
        )
