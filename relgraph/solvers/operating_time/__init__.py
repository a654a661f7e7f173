"""Curves of an item with failure modes, or of a line that stops, from counts in operating time.

While it is down nothing ages. So in *operating time* u each source of outages is a counting process by
itself, a *stream*, and the calendar time is u plus the lengths of the outages so far. With r_k(s) the
transform of an outage of kind k, and N_k(u) their number, the rate of outages of kind j has the transform

    integral of exp(-s u) E[dN_j(u) product of r_k(s) ** N_k(u-)],

and the expectation is a product over the streams (Barlow and Proschan, 1975, 7.2).
"""
