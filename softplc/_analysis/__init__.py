"""Finding mistakes in programs that are set up, before any scan.

The source is read beside the live objects, so a name is followed to the very block that it holds.
Where that cannot be done, nothing is said: a correct program must get no warning.
"""
