"""A snapshot as arrays for the kernels.

Everything is ordered by name, never by id or slot, so the order in which rows or events came cannot
change a result by even a bit. A cell's index is `zone * resources + resource`.
"""
