from hypothesis import given, settings
from hypothesis import strategies as st

from bitrush.device.slip import LONGEST, FrameParser, frame

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
octets = st.lists(st.sampled_from([0xC0, 0xDB, 0xDC, 0xDD]) | st.integers(0, 255), max_size=40)
bodies = octets.map(bytes)


def test_a_frame_is_slip_around_the_standard_crc32():
    # 0xCBF43926 is the published check value of CRC-32.
    assert frame(b"123456789") == b"\xc0123456789\x26\x39\xf4\xcb\xc0"
    assert frame(b"\xc0\xdb").startswith(b"\xc0\xdb\xdc\xdb\xdd")


@seeded
@given(st.lists(bodies, max_size=5), st.integers(1, 30))
def test_frames_come_back_however_the_bytes_are_split(sent, size):
    stream, parser = b"".join(map(frame, sent)), FrameParser()
    pieces = [stream[at : at + size] for at in range(0, len(stream), size)]
    assert [body for piece in pieces for body in parser.feed(piece)] == sent
    assert parser.rejected == 0


@seeded
@given(bodies, bodies)
def test_a_frame_is_found_after_any_noise(noise, body):
    assert FrameParser().feed(noise + frame(body))[-1] == body


@seeded
@given(bodies.filter(any), bodies, st.data())
def test_a_flipped_bit_or_a_cut_costs_that_frame_and_no_other(first, second, data):
    damaged = bytearray(frame(first))
    place = data.draw(st.integers(1, len(damaged) - 2))
    if data.draw(st.booleans()):
        damaged[place] ^= 1 << data.draw(st.integers(0, 7))
    else:
        del damaged[place:]
    assert FrameParser().feed(bytes(damaged) + frame(second)) == [second]


def test_an_endless_frame_takes_bounded_memory_and_is_rejected():
    parser = FrameParser()
    for _ in range(4):
        assert parser.feed(b"\x55" * LONGEST) == []
        assert len(parser._rest) <= LONGEST + 1
    assert parser.feed(frame(b"next")) == [b"next"]
    assert parser.rejected == 1
