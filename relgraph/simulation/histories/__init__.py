"""The one set of plain runs behind a `Simulation`: planned, kept in ledgers, and replayed from their seed."""
