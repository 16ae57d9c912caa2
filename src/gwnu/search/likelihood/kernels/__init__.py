"""The inner loops, compiled with numba, and the tuples of arrays that they take."""
