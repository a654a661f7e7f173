"""Lower a structure to the functions of time and the sparse matrices that solvers take."""
