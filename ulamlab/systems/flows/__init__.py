"""Maps from differential equations.

`functions` compiles the user's right-hand side, event and section. `programs` writes a whole Runge-Kutta step with
them, and that becomes machine code for a vector of orbits. `stroboscopic` and `sections` step with it, at the step that
`accuracy` has found and between the `switches` of a drive. `making` has the public functions.
"""
