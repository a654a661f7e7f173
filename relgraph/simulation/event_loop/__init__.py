"""The simulator. It follows the units of `assembly.runtime.tables` one event at a time, without any states.

`loop` and the modules that it calls are plain Python over the arrays of `records.Memory`. `machine_code`
compiles them, and `interpreted` runs them as they are, with every index checked.
"""
