"""When RTS falls after an RS-485 frame, beside 5 ms of logic in a 10 ms scan."""

import time

import pytest
from uart import UART, keyed_frames, real_plc, record

from softplc import Program
from softplc.blocks import PollList

FRAMES = 500


class Busy(Program):
    def setup(self):
        PollList(timeout=60_000).station(1).read("400001", 2, into="400001")

    def scan(self):
        end = time.monotonic() + 0.005
        while time.monotonic() < end:
            pass


@pytest.mark.parametrize("baud", [9600, 19200, 115200])
def test_rts_falls_after_the_last_bit_and_before_a_reply_may_begin(baud):
    character = 11_000 / baud
    with real_plc() as plc:
        link = plc.open(UART, line=f"{baud},8E1", rs485=True)
        record()
        plc.load(Busy)
        plc.run_until(lambda: link.counters["replies"] >= FRAMES, ms=600_000)
    # Closing the port cuts off the frame that is out, so the last one is not counted.
    lags = sorted(lag for _, lag in list(keyed_frames(character))[:FRAMES])
    print(
        f"\n{baud} baud, {len(lags)} frames: RTS fell {lags[0]:.3f}, {lags[len(lags) // 2]:.3f} "
        f"and {lags[-1]:.3f} ms after the last bit (least, median, most); 3.5 characters are "
        f"{3.5 * character:.3f} ms"
    )
    assert len(lags) >= FRAMES
    assert 0 < lags[0] <= lags[-1] < max(3.5 * character, 1.75)
