"""A row of the table, and taking turns with peers."""

import statistics
import time


def row(work, ours, peer, theirs, unit, *, at_most=None, at_least=None, inverse=False):
    """The ratio is ours over theirs, or with `inverse` theirs over ours."""
    ratio = theirs / ours if inverse else ours / theirs
    target = f"at most {at_most}" if at_most else f"at least {at_least}" if at_least else ""
    is_met = ratio <= at_most if at_most else ratio >= (at_least or 0)
    verdict = ("yes" if is_met else "NO") if target else ""
    return (
        work,
        f"{show(ours)} {unit}",
        f"{peer}: {show(theirs)} {unit}",
        show(ratio),
        target,
        verdict,
    )


def show(number):
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"


def in_turn(rounds, *runs):
    """Each run's median. They take turns, so that a busy moment falls on all alike."""
    results = [[run() for run in runs] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*results, strict=True)]


def seconds_of(work, clock=time.perf_counter):
    began = clock()
    work()
    return clock() - began
