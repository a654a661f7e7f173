"""Several general timers at once, by a phase expansion whose phases are basis functions.

The density of each timer's remaining time is a combination of a few decaying exponentials, with complex
rates. A state with k timers then holds a tensor with k axes, and all of them together obey one linear
differential equation, as the probabilities of a Markov chain do. Its entries are not probabilities.
"""
