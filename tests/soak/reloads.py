from support.reloading import reload_repeatedly

RELOADS = 200


def measure(processes):
    exchanges, step, sizes = reload_repeatedly(processes, RELOADS)
    assert step <= 0.5
    assert sizes[-1] - sizes[-RELOADS // 4] < 0.5, (
        sizes
    )  # the rings of the trace and log fill first
    yield (
        f"{RELOADS} reloads of the booster against pymodbus, half of them broken",
        f"{exchanges:,} exchanges, none failed; the reference's largest step {step} Hz; "
        f"MB after every fiftieth: {', '.join(f'{each:.1f}' for each in sizes[49::50])}",
    )
