"""Studies of a family of models: a table over its parameters, and the best of them."""
