"""From the Python source of the event loop to machine code, through llvmlite, the LLVM that numba comes with.

The loop is a hundred small functions over a hundred arrays. numba's public interface passes each array to
each call and optimises each function with all that it calls, which takes most of a minute. The loop needs
little of Python, so `translation` turns it into LLVM's language directly, and `library` optimises that once
and keeps it.
"""
