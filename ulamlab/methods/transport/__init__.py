"""Transport: the `sets` that barriers enclose, found by the `partition` of a graph, and the exponents of `ftle`."""
