from support.reloading import reload_repeatedly

RELOADS = 200


def measure(processes):
    exchanges, step, sizes = reload_repeatedly(processes, RELOADS)
    assert step <= 0.5
    assert max(sizes[-20:]) - max(sizes[20:40]) < 1, sizes
    yield (
        f"{RELOADS} reloads of the booster against pymodbus, half of them broken",
        f"{exchanges:,} exchanges, none failed; the reference's largest step {step} Hz; "
        f"{sizes[20]:.1f} MB after 20, {sizes[-1]:.1f} MB at the end",
    )
