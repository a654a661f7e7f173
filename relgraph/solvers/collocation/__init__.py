"""Processes whose curves jump and peak with a fixed period, solved in the time domain.

A unit that is tested or replaced at fixed intervals has outages of hours in periods of years, which suit
neither a Fourier series nor a few exponentials. Here every curve is a polynomial on each panel of a mesh, and
the equation holds at the panels' Gauss nodes (collocation; Brunner, 2004). The mesh is the same in every
period, so a further period costs little.

`refinement` solves the Markov renewal equation of one unit. `known_ages` solves several units whose timers
all start at dates.
"""
