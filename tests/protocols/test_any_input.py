import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.bad_line import exchange_repeatedly
from support.fuzz_targets import TARGETS

FRAGMENTS = b"\xa5\x01\x01\x03\x04", b"\xa5\x02\x01\x83", b"\r\n", b"%R1", b"40001", b"-", b"OK"


@pytest.mark.parametrize("name", TARGETS)
@given(st.lists(st.binary(max_size=6) | st.sampled_from(FRAGMENTS)).map(b"".join))
def test_parsers_take_any_bytes(name, data):
    TARGETS[name](data)


@pytest.mark.parametrize("data_bits", [7, 8])
@pytest.mark.parametrize("strip_echo", [False, True])
def test_no_wrong_value_crosses_a_line_with_every_fault_at_once(data_bits, strip_echo):
    statuses = exchange_repeatedly(500, data_bits, strip_echo)
    assert 400 < statuses[0] < 500


@pytest.mark.parametrize("found", ["240100", "8f829e74cc3fb34b5a9ccd9541160497"])
def test_a_recording_with_no_task_or_a_bad_decimal_is_refused(found):
    assert "is damaged" in str(TARGETS["recordings"](bytes.fromhex(found)))
