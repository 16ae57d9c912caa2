"""The compiled inner loops, and the tuples of arrays that they take."""
