"""Reads tables of any format into a `RawTable`, and works out what their columns mean.

To add a format, write a module that returns `RawTable`s, and recognise the format in `formats.py`.
"""
