"""By cells: counting, the classical method, the matrix, evolution and exit times."""
