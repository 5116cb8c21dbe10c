"""The output image: what a program wants of a unit, beside what the unit is known to hold.

Read `output` for the states of one output, and then `image` for the order among them, which `queue`
keeps. None of them does any I/O. `bus.units` turns an image's changes into requests, and tells it
how each has ended.
"""
