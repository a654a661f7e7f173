"""`spares=`: the stock that each repair draws on."""

from collections.abc import Iterable

from relgraph._support.validation import is_whole, number_faults
from relgraph.assembly.options.base import Option, Stage, Wording, price
from relgraph.dsl.policies import Stock
from relgraph.graph.findings import counted
from relgraph.laws import law_faults

# Each spare on order is followed by itself, so a stock has a limit.
_LARGEST_STOCK = 10_000


class Spares(Option[Stock]):
    """It adds no mode: the runtime holds a repair back until its spare is there."""

    keyword, stage = "spares", Stage.SUPPLY
    takes, example = Stock, "Stock(size, lead_time=...)"
    use_of_repair, waits_for = "are for repairs", "a spare"

    def faults(self) -> Iterable[str]:
        stock, faults = self.value, []
        if not (is_whole(stock.size) and 0 <= stock.size <= _LARGEST_STOCK):
            faults.append(f"size is {stock.size!r}. It must be a whole number from 0 to {_LARGEST_STOCK:,}.")
        faults += [f"lead_time: {fault}" for fault in law_faults(stock.lead_time)]
        return self._named(faults + number_faults("cost", stock.cost, "finite"))

    def words(self, wording: Wording) -> str:
        stock = self.value
        return (
            f"{counted(stock.size, 'spare')} in stock{price(stock.cost, wording)}, "
            f"lead time: {wording.law(stock.lead_time)}"
        )

    def stock(self) -> Stock:
        return self.value
