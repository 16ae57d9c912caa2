"""The one reader of tables, for every format and every kind of table.

A kind of table is declared with `kinds.TableKind`, and read with `reading.read_table`.
"""
