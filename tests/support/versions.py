"""Versions of a program, for tests of online changes."""

from softplc import Program


def version(setup, scan=None, name="Main", **members):
    methods = {"setup": setup, "scan": scan or (lambda self: None)}
    return type(name, (Program,), methods | members)


def told(sim, source="reload"):
    return [each.text for each in sim.events if each.source == source]
