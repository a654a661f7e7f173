"""The compiled simulator. It follows the units of `assembly.tables` one event at a time, without any states.

numba is imported only by `pointers`, `importance` and `loop`, when a run first needs them.
"""
