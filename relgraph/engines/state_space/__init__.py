"""Markov, semi-Markov and Markov-regenerative models, solved on their states."""
