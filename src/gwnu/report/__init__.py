"""Presents results to people: terminal tables, pictures, output files and progress bars."""
