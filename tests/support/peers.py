"""Other people's Modbus slaves, as unit 1: ``peers.py LIBRARY FRAMING PATH_OR_TCP_PORT``.

Both start with the same contents, which the functions below give by wire address. pymodbus prints
each write of one register.
"""

import asyncio
import ctypes
import ctypes.util
import sys

SIZE = 4000


def coil(address):
    return address % 3 == 0


def discrete_input(address):
    return address % 5 < 2


def holding(address):
    return (address * 517 + 1) % 65536


def input_register(address):
    return 65535 - address * 7


async def serve_pymodbus(framing, where):
    from pymodbus import FramerType
    from pymodbus.server import ModbusSerialServer, ModbusTcpServer
    from pymodbus.simulator import DataType, SimData, SimDevice

    def table(value, kind):
        return [SimData(0, values=[value(address) for address in range(SIZE)], datatype=kind)]

    def show_writes(sending, pdu):
        if not sending and pdu.function_code == 6:
            unit = [pdu.dev_id] * isinstance(device, list)
            print("write", *unit, pdu.address, pdu.registers[0], flush=True)
        return pdu

    bits, words = DataType.BITS, DataType.REGISTERS
    tables = (
        table(coil, bits),
        table(discrete_input, bits),
        table(holding, words),
        table(input_register, words),
    )
    device = SimDevice(1, simdata=tables)
    if framing == "booster":
        framing, device = "rtu", booster_devices()
    if framing == "tcp":
        server = ModbusTcpServer(device, address=("127.0.0.1", int(where)), trace_pdu=show_writes)
    else:
        framer = FramerType(framing)
        server = ModbusSerialServer(device, framer=framer, port=where, trace_pdu=show_writes)
    await server.serve_forever(background=True)
    print("ready", flush=True)
    await asyncio.sleep(3600)


def booster_devices():
    """Its inputs show 4.4 bar and 1.9 m, and its drives say that they run."""
    from pymodbus.simulator import DataType, SimData, SimDevice

    def tables():
        bits = [[SimData(0, values=[False] * 16, datatype=DataType.BITS)] for _ in range(2)]
        words = [0] * 10 + [1], [11_040, 14_000] + [0] * 80
        return *bits, *([SimData(0, values=each, datatype=DataType.REGISTERS)] for each in words)

    return [SimDevice(unit, simdata=tables()) for unit in (1, 2, 3, 4)]


class Mapping(ctypes.Structure):
    _fields_ = (
        ("sizes", ctypes.c_int * 8),
        ("coils", ctypes.POINTER(ctypes.c_uint8)),
        ("discrete_inputs", ctypes.POINTER(ctypes.c_uint8)),
        ("input_registers", ctypes.POINTER(ctypes.c_uint16)),
        ("holding", ctypes.POINTER(ctypes.c_uint16)),
    )


def libmodbus(framing, where, baud=19200):
    """The library, and a context for the line or the loopback port."""
    lib = ctypes.CDLL(ctypes.util.find_library("modbus"))
    lib.modbus_new_rtu.restype = lib.modbus_new_tcp.restype = ctypes.c_void_p
    lib.modbus_mapping_new.restype = ctypes.POINTER(Mapping)
    if framing == "tcp":
        return lib, ctypes.c_void_p(lib.modbus_new_tcp(b"127.0.0.1", int(where)))
    context = ctypes.c_void_p(lib.modbus_new_rtu(where.encode(), baud, ctypes.c_char(b"N"), 8, 1))
    lib.modbus_set_slave(context, 1)
    if where.isdigit():  # a descriptor that we inherited
        lib.modbus_set_socket(context, int(where))
    else:
        assert lib.modbus_connect(context) == 0
    return lib, context


def serve_libmodbus(framing, where):
    lib, context = libmodbus(framing, where)
    mapping = lib.modbus_mapping_new(SIZE, SIZE, SIZE, SIZE)
    for address in range(SIZE):
        mapping[0].coils[address] = coil(address)
        mapping[0].discrete_inputs[address] = discrete_input(address)
        mapping[0].holding[address] = holding(address)
        mapping[0].input_registers[address] = input_register(address)
    listener = ctypes.c_int(lib.modbus_tcp_listen(context, 1) if framing == "tcp" else -1)
    print("ready", flush=True)
    request, length = ctypes.create_string_buffer(512), -1
    for _ in range(10_000_000):
        if length < 0 and framing == "tcp":
            lib.modbus_tcp_accept(context, ctypes.byref(listener))
        length = lib.modbus_receive(context, request)
        if length > 0:
            lib.modbus_reply(context, request, length, mapping)


if __name__ == "__main__":
    if sys.argv[1] == "pymodbus":
        asyncio.run(serve_pymodbus(*sys.argv[2:]))
    else:
        serve_libmodbus(*sys.argv[2:])
