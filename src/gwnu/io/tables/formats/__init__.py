"""Splits files of every format into `RawTable`s. `streams.raw_chunks` is the way in."""
