"""A snapshot as arrays for the kernels.

Everything is ordered by name, never by id or slot, so the order in which rows or events came cannot
change a result by even a bit. All of these are plain integers:

    id          a node or resource in the state and the snapshot, in the order first named
    slot        likewise, a supply or bid entry, whether it counts or is held
    rank        a node's place in the order of names
    resource    in a kernel, its place in the Graph's order
    zone        the root or a node that holds supply, in preorder
    cell        zone * resources + resource
    bid         an entry that counts, by cell and then by rank

A map from one to another gives -1 for none. Most have one more -1 at their end, so that -1 maps to -1.
"""
