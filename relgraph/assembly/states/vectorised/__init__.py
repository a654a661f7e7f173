"""List the states of a plain assembly as rows of counts, thousands at a time."""
