import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pumpwright_adapters.modbus.blocks import MAX_REGISTERS, decode, encode, merge
from pumpwright_adapters.modbus.settings import ModbusTag
from pumpwright_adapters.scalars import Scalar, from_device, to_device
from pumpwright_adapters.signals import ALARM, HEARTBEAT, DeviceError, Quality, Signal
from tests.support.served import LEVEL

seeded = settings(derandomize=True, database=None, deadline=None)
ORDERS = st.sampled_from(["ABCD", "CDAB", "BADC", "DCBA"])
WORDS = st.integers(0, 0xFFFF)
LIMITS = {
    f"{sign}int{bits}": (0, 2**bits - 1) if sign else (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)
    for sign in ("", "u")
    for bits in (16, 32, 64)
}
TYPES = st.sampled_from([*LIMITS, "float32", "float64"])


def holding(address=0, **keys):
    return ModbusTag(via="plc", table="holding", address=address, unit="m", **keys)


@pytest.mark.parametrize(
    ("kind", "order", "words", "number"),
    [
        ("float32", "ABCD", [0x47F1, 0x2000], 123456.0),
        ("float32", "CDAB", [0x2000, 0x47F1], 123456.0),
        ("float32", "BADC", [0xF147, 0x0020], 123456.0),
        ("float32", "DCBA", [0x0020, 0xF147], 123456.0),
        ("int32", "CDAB", [0xFFFE, 0xFFFF], -2),
        ("uint16", "BADC", [0x3412], 0x1234),
        ("uint64", "CDAB", [4, 3, 2, 1], 0x0001_0002_0003_0004),
        ("float64", "ABCD", [0x3FF8, 0, 0, 0], 1.5),
    ],
)
def test_known_registers(kind, order, words, number):
    tag = holding(type=kind, byte_order=order)
    assert (decode(tag, words), encode(tag, number)) == (number, words)


@seeded
@given(TYPES, ORDERS, st.lists(WORDS, min_size=4, max_size=4))
def test_any_registers_decode_and_encode_back_or_read_as_bad(kind, order, words):
    tag = holding(type=kind, byte_order=order)
    raw = decode(tag, words[: tag.width])
    if from_device(LEVEL, tag, tag.scalar, raw).quality is Quality.GOOD:
        assert encode(tag, raw) == words[: tag.width]
    else:
        assert str(raw) in ("nan", "inf", "-inf")


@seeded
@given(TYPES, ORDERS, st.floats(), st.sampled_from([0.001, 0.1, -2.5]), st.floats(-100, 100))
def test_a_value_reads_back_within_its_resolution_or_is_refused(kind, order, value, scale, offset):
    tag = holding(type=kind, byte_order=order, scale=scale, offset=offset)
    try:
        words = encode(tag, to_device(LEVEL, tag, tag.scalar, value))
    except DeviceError:
        low, high = LIMITS.get(kind, (-3.4e38, 3.4e38))
        assert not low < (value - offset) / scale < high
        return
    back = from_device(LEVEL, tag, tag.scalar, decode(tag, words))
    assert abs(back.value - value) <= back.resolution + 1e-9 + 1e-15 * abs(value)


@seeded
@given(st.integers(0, 15), ORDERS, WORDS, st.booleans())
def test_a_bit_is_written_without_touching_its_neighbours(bit, order, present, state):
    tag = holding(bit=bit, byte_order=order)
    [word] = encode(tag, state, present)
    assert decode(tag, [word]) is state
    layout = "<H" if order in ("BADC", "DCBA") else ">H"
    assert struct.unpack(layout, (word ^ present).to_bytes(2))[0] in (0, 1 << bit)


@seeded
@given(st.lists(st.tuples(st.integers(0, 400), TYPES), max_size=120))
def test_blocks_cover_each_tag_once_and_fit_a_request(layout):
    tags = {Signal("t", str(n), "level"): holding(at, type=t) for n, (at, t) in enumerate(layout)}
    blocks = merge(tags)
    assert sorted(signal for block in blocks for signal, _ in block.members) == sorted(tags)
    for block in blocks:
        assert block.count <= MAX_REGISTERS
        for _, tag in block.members:
            assert block.address <= tag.address <= block.address + block.count - tag.width


def test_on_one_bit_the_heartbeat_toggles_and_the_alarm_count_means_any():
    tag = ModbusTag(via="plc", table="coil", address=0)
    assert [to_device(HEARTBEAT, tag, Scalar.BIT, n) for n in (1, 2, 3)] == [True, False, True]
    assert [to_device(ALARM, tag, Scalar.BIT, n) for n in (0, 1, 2)] == [False, True, True]
