"""Single requests to a real device, for `probe` and `peek`."""

from softplc._cli.params import BadSetUp
from softplc._clock import MS
from softplc._protocols.dialogue import Dialogue
from softplc._protocols.link import Link
from softplc._protocols.modbus.master import Exchange, Master, Policy
from softplc._protocols.modbus.requests import Request


def wait_until_open(link: Link) -> None:
    while link.busy:
        link.clock.serve_until(link.now() + MS)
    if link.down:
        raise BadSetUp(link.down)


def exchange(master: Master, request: Request, policy: Policy) -> Dialogue[bytes]:
    """Returns when it is done."""
    link = master.link
    dialogue = link.start(Exchange(master, request, policy).run)
    while not dialogue.done:
        link.clock.serve_until(link.now() + 2 * MS)
    return dialogue
