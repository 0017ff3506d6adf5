"""Maps from differential equations.

`constructors` has the public functions. `functions` compiles the user's right-hand side, event and section, and
`runge_kutta` builds a whole integration step from them, as machine code for many orbits at once. `stroboscopic` and
`sections` are the two kinds of `rule`. `accuracy` chooses the step size, and `switches` finds the jumps of a drive.
"""
