"""The Ulam method: a map as a matrix of transition probabilities between cells.

Read `counting` for how the matrix is made, `matrix` for what it is, and `evolution` and `exits` for what it gives.
"""
