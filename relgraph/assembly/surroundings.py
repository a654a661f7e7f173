"""What the blocks and the common causes around a component do to its machine."""

from __future__ import annotations

from typing import NamedTuple

from relgraph.assembly.machine import DOWN, STRIKES, Machine, Mode, Role, Timer
from relgraph.assembly.runtime.tables import IN_SERVICE
from relgraph.laws import Exponential, Law


class Surroundings(NamedTuple):
    """By default, those of a component that is alone. Standby blocks count from the inside out."""

    dormant: tuple[Law | None, ...] = ()  # the dormant life in each standby block
    kept_in: frozenset[int] = frozenset()  # the standby blocks that keep ages
    is_paced: bool = False  # whether it shares a load
    is_struck: bool = False  # by a common cause
    beta: float = 0.0  # the share of its failure rate that a beta factor takes

    def before_options(self, machine: Machine) -> Machine:
        """A machine that so far only fails, without the failures that cannot happen here."""
        if machine.modes[-1].failure_mode is not None and not (self.is_struck or any(self.dormant)):
            working, *others = machine.modes
            responses = tuple(response for response in working.responses if response[0] not in STRIKES)
            modes = [working._replace(responses=responses), *(mode for mode in others if mode.name != DOWN)]
            machine = machine.with_modes(modes)
        return machine.with_modes(map(self._thinned, machine.modes)) if self.beta else machine

    def _thinned(self, mode: Mode) -> Mode:
        """The lives are exponential under a beta factor."""
        timers = []
        for timer in mode.timers:
            if timer.role is not Role.FAILURE:
                timers.append(timer)
            elif self.beta < 1:
                rate = (1 - self.beta) * (timer.law._rate() or 0.0)
                timers.append(timer._replace(law=Exponential(rate=rate)))
        return mode._replace(timers=tuple(timers))

    def after_options(self, machine: Machine) -> Machine:
        """The whole machine, with the ages that it keeps as a spare and the lives that a load speeds up."""
        if not (self.dormant or self.is_paced):
            return machine
        # Hours in service count until the next replacement, whatever the block does to the lives.
        everywhere = frozenset(range(len(self.dormant)))
        for_service = self.kept_in if machine.is_renewed_by_repair else everywhere

        def placed(timer: Timer, mode: Mode) -> Timer:
            if timer.role is Role.DORMANT_FAILURE and timer.runs in self.kept_in:
                lives = (other.name for other in mode.timers if other.role is Role.FAILURE)
                return timer._replace(carries=next(lives, None))
            if timer.runs != IN_SERVICE:
                return timer
            kept_in = for_service if timer.role is Role.PLANNED_STOP else self.kept_in
            return timer._replace(kept_in=kept_in, is_paced=self.is_paced and timer.role is Role.FAILURE)

        return machine.with_modes(
            mode._replace(timers=tuple(placed(timer, mode) for timer in mode.timers))
            for mode in machine.modes
        )
