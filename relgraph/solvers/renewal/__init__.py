"""Markov renewal equations over time, by Laplace inversion."""
