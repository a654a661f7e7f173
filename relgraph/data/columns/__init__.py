"""Which column has which role, from the arguments of `read_log`, the headers and the cells."""
