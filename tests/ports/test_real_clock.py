import select
import time
from contextlib import closing

from softplc._clock import MS
from softplc._ports.real_clock import RealClock


def test_work_is_put_off_for_one_scan_at_most_however_slow_the_machine(monkeypatch):
    def slow_select(*arguments):
        time.sleep(0.002)
        return real_select(*arguments)

    real_select, done = select.select, []
    with closing(RealClock()) as clock:
        clock.serve_until(0)
        monkeypatch.setattr(select, "select", slow_select)
        clock.post(lambda: done.append(True))
        for _ in range(2):
            clock.serve_until(clock.now() + MS)
    assert done
