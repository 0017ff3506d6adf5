"""All numba code: arrays in, arrays out.

These words recur in every file:

- A *lane* is the place of one orbit in a loop that the processor runs on several orbits at once.
- To *lift* a point is to step it without wrapping or folding, so that its image may lie outside the map's ranges.
- To *fold* a point is to bring it back into the ranges, by the map's periods and its symmetry. The *grid* covers the
  ranges.
- An orbit *halts* if its image is NaN or off the grid: it stays where it was.
- The *length scales*, `x_size` and `y_size`, are the distances over which the map changes. A *relative* distance is
  measured in units of them.
- A *turn* is one revolution of an angle.
"""
