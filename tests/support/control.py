"""The control socket's operations on a Sim, with no socket."""

import json

from softplc._control.client import Client, Refused
from softplc._control.service import Service


def client_of(sim, about=None):
    def ask(operation, **arguments):
        try:
            return json.loads(json.dumps(getattr(service, operation)(**arguments)))
        except ValueError as error:
            raise Refused(str(error)) from None

    client, service = Client(None), Service(sim._plc, about)
    client.ask = ask
    return client
