"""From a user's Python function to machine code, for maps and flows alike.

`arguments` finds out how the function is called, and `snapshot` copies it with all that it reads. `tracing` runs that
copy on `terms`, which record each operation, with the `stand_ins` for math and NumPy. What cannot be traced goes to
`numba_fallback`. `compiler` chooses between the two, and `agreement` checks either result against the Python.
"""
