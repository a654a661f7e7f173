"""From the rows of a log to each unit's changes of state, and from those to spells."""
