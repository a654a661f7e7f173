"""Whether an assembly is up, and what it delivers, given the states of its parts."""
