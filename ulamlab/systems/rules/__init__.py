"""From a user's Python function to machine code, for maps and flows alike.

`arguments` finds out how the function is called, and `snapshot` copies it with all that it reads. `tracing` runs that
copy on `terms`, which note each operation, with `traced_functions` in place of math and NumPy. What cannot be traced
goes to `numba_fallback`. `compiler` chooses between the two, and `verification` checks the result against the Python.
"""
