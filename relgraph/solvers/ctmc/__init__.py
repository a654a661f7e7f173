"""Continuous-time Markov chains over time."""
