import pytest

from softplc.blocks import XMIT, XMIT_SET, XXMIT


def is_legal(word):
    """The manual's table of bits, and its notes, as rules."""
    on = {bit for bit in range(1, 17) if word & 0x10000 >> bit}
    dial = on & {13, 14, 15, 16}
    if on & {1, 4} or (11 in on and on & {2, 3, 12}) or len(on & {5, 6, 7, 8}) > 1:
        return False
    if dial or 8 in on:
        return not on & {9, 10, 11, 12} and (not dial or (len(dial) == 1 and 7 in on))
    return bool(on & {7, 9})


def xxmit(sim):
    block = sim.add(XXMIT, MsgLen=5)

    def call(start, word, table):
        block(Start=start, Command=word, MsgOut=table)
        return block.Active, block.Status

    return call


def xmit(sim):
    words = sim.memory.words
    arrays = {
        "MSG_OUT": words("400101", 9),
        "MSG_IN": words("400201", 9),
        "CFG": words("400301", 16),
    }
    block = sim.add(XMIT, SET=XMIT_SET(MessageLen=5), **arrays)

    def call(start, word, table):
        block.SET.CommandWord, block.MSG_OUT[:6] = word, table
        block(START=start)
        return block.OP_ACT, block.CFG[1]

    return call


@pytest.mark.parametrize("make", [xxmit, xmit])
@pytest.mark.slow
def test_exactly_the_110_legal_words_start(sim, make):
    sim.port(1)
    call, started = make(sim), []
    for word in range(0x10000):
        table = [3 if word & 0x0100 else 1, 1, 1, 1, 1, 0]
        active, status = call(True, word, table)
        assert status == (0 if active else 129)
        if active:
            started.append(word)
            call(False, word, table)
    assert len(started) == 110
    assert started == list(filter(is_legal, range(0x10000)))


def test_the_diagnosis_names_the_word_that_was_probably_meant(sim):
    block = sim.add(XXMIT, Start=True, Command=0x0800)
    sim.scan()
    assert "Command.TERMINATED_INPUT" in block.diagnosis
    assert "Command.FIFO" in block.diagnosis
