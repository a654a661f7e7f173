"""The measures, defined on numbered states: each picks its solver and carries its error."""
