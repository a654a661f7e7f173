"""What a fit found, as arrays and exits. `Fit` shows it to the user."""

from collections.abc import Iterator, Sequence

import attrs

from relgraph._support.arrays import Bools
from relgraph.data.fitting.declaration import Declaration, FittedJump
from relgraph.data.fitting.draws import ChainEstimate, ExitEstimate
from relgraph.data.fitting.exits import Exit, Race
from relgraph.data.fitting.visits import Chain
from relgraph.data.remarks import counted, printable
from relgraph.data.spells.records import Spells
from relgraph.laws import Deterministic, Law
from relgraph.studies.propagation import with_uncertainty


@attrs.frozen(eq=False)
class Fitted:
    """`races` has each state that was seen, the initial one first. A log of visits has a `chain` too."""

    names: Sequence[str]
    up: Bools
    races: dict[int, Race]
    spells: Spells
    chain: Chain | None

    def exits(self) -> Iterator[tuple[int, Exit]]:
        """Every exit, with its state."""
        return ((src, exit) for src, race in self.races.items() for exit in race.exits)

    def title(self, src: int, exit: Exit) -> str:
        """A transition in words."""
        return printable(f"{self.names[src]} -> {self.names[exit.dst]}")

    def ends_for_good(self) -> bool:
        """Whether some state is never left."""
        return any(not race.exits for race in self.races.values())

    def with_every_jump(self) -> "Fitted":
        """The fit with the jumps that the AIC dropped from a chain, which its draws may have."""
        if self.chain is None or (wider := self.chain.wider) is None:
            return self
        return attrs.evolve(self, races={i: wider.race(i, self.spells) for i in self.races}, chain=wider)

    def estimates(self) -> Iterator[tuple[ExitEstimate | ChainEstimate, list[tuple[int, int]]]]:
        """The independent estimates, each with the transitions whose laws it gives."""
        if self.chain is not None:
            chain = self.chain.wider or self.chain
            yield ChainEstimate(chain), chain.jumps
            return
        for src, exit in self.exits():
            if exit.candidates:
                yield ExitEstimate(exit.candidates), [(src, exit.dst)]

    def laws(self) -> dict[tuple[str, str], Law]:
        """Each transition's law, which remembers how it was estimated."""
        laws = {
            (src, exit.dst): exit.candidates[0].law() if exit.candidates else Deterministic(0)
            for src, exit in self.exits()
        }
        for estimate, jumps in self.estimates():
            for position, jump in enumerate(jumps):
                if jump in laws:
                    with_uncertainty(laws[jump], estimate, position)
        return {(self.names[src], self.names[dst]): law for (src, dst), law in laws.items()}

    def declaration(self, title: str | None, time_unit: str | None) -> Declaration:
        """The system in which the laws race."""
        up = {self.names[state]: bool(self.up[state]) for state in self.races}
        return Declaration(title, time_unit, up, list(self._jumps()))

    def _jumps(self) -> Iterator[FittedJump]:
        for src, race in self.races.items():
            if race.exits and not race.exits[0].candidates:
                total = sum(exit.events for exit in race.exits)
                shares = {self.names[exit.dst]: exit.events / total for exit in race.exits}
                yield FittedJump(
                    self.names[src], shares, Deterministic(0), {}, [f"{counted(total, 'event')}."]
                )
                continue
            for exit in race.exits:
                best = exit.candidates[0]
                rival = f" Runner-up by AIC: {exit.runner_up()}." if exit.runner_up() else ""
                comments = [
                    f"{counted(exit.events, 'event')}, {exit.censored:,} censored.{rival}",
                    f"95% intervals: {', '.join(exit.intervals())}.",
                ]
                estimates = {name: values[0] for name, values in best.parameters().items()}
                yield FittedJump(self.names[src], {self.names[exit.dst]: 1}, best.law(), estimates, comments)
