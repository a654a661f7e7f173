"""The engine for the first outage of one item, or of a block that outlasts one failure."""
