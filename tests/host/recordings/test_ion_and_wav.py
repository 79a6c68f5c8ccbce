import struct

import numpy as np
import pytest

from bitrush import open_recording
from bitrush_model.errors import InputError, InputWarning


def signs_of(written, **options):
    chunks = open_recording(**written, **options).chunks()
    return np.hstack([chunk.unpack() for chunk in chunks]).astype(int).tolist()


@pytest.mark.parametrize(
    ("encoding", "positive"),
    {
        "TC": [1, 1, 0, 0],
        "TCA": [1, 1, 0, 0],
        "OB": [0, 0, 1, 1],
        "OBA": [0, 0, 1, 1],
        "SMA": [1, 1, 0, 0],
        "MSA": [1, 0, 1, 0],
        "OGA": [0, 0, 1, 1],
    }.items(),
)
def test_the_codes_of_each_encoding_in_either_order(save, encoding, positive):
    for shift, step in (("Left", 1), ("Right", -1)):
        written = save.ion(bytes([0b00_01_10_11]), [(4, 2, 8, "IF", encoding, shift)])
        assert signs_of(written) == [positive[::step]]


def test_streams_share_a_word_of_either_byte_order(save):
    streams = [(1, 4, 8, "QI", "TC"), (1, 4, 8, "IQn", "TC")]
    # The rows are both Is, then both Qs.
    assert signs_of(save.ion(b"\xf1\x11", streams, word=2, endian="Big")) == [[1], [1], [0], [0]]
    assert signs_of(save.ion(b"\xf1\x11", streams, word=2)) == [[1], [0], [1], [0]]


def test_headers_and_footers_of_blocks_are_skipped(save):
    block = "<cycles>2</cycles><sizeheader>3</sizeheader><sizefooter>1</sizefooter>"
    octets = b"\xff\xff\xff\x01\xff\xff" + b"\xff\xff\xff\x01\x01\xff"
    assert signs_of(save.ion(octets, [(1, 8, 8, "IF", "TC")], block=block)) == [[1, 0, 1, 1]]


def test_the_real_recordings_first_band_has_its_stated_phase(bitrush, recordings):
    (path,) = recordings.glob("ifen-sx3/*.smfx")
    recording = open_recording(path, antennas=[1, 3])
    assert (recording.sample_rate_hz, recording.carrier_hz) == (20e6, 1575.42e6)
    first, second = 2.0 * np.hstack([chunk.unpack() for chunk in recording.chunks()]) - 1
    lead = np.arctan2(np.mean(second[:-1] * first[1:]), np.mean(second * first))
    assert np.degrees(lead) == pytest.approx(104, abs=5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<metadata", '<!DOCTYPE m [<!ENTITY a "aa">]><metadata', "entities"),
        ("<system", "<a>" * 10**5 + "<system", "nested"),
        ("<system", " " * (5 << 20) + "<system", "over the limit"),
        ("</metadata>", "", "not valid XML"),
        ("x.dat", "../x.dat", "beside it"),
        ("x.dat", "absent.dat", "absent.dat"),
        (">TC<", ">FP<", "cannot be read"),
        ("<ratefactor>1", "<ratefactor>x", "ratefactor"),
        ("<packedbits>8", "<packedbits>4", "packedbits"),
        ("1.57542", "L1", "no frequency"),
    ],
    ids=lambda text: text[:12],
)
def test_metadata_that_cannot_be_trusted_is_refused(bitrush, save, old, new, message):
    path = save.ion(bytes(8), [(1, 8, 8, "IF", "TC")])["paths"]
    path.write_text(path.read_text().replace(old, new, 1))
    assert message in bitrush("inspect", path).refusal


def test_a_wav_ends_with_its_samples_and_may_be_cut_off(save, noise, holds):
    path = save.wav(samples := noise(2))["paths"]
    whole = path.read_bytes()
    path.write_bytes(whole + b"LIST" + struct.pack("<I", 16) + bytes(16))
    assert holds(open_recording(path), samples)
    path.write_bytes(whole[:-80])
    with pytest.warns(InputWarning, match="cut off"):
        assert holds(open_recording(path), samples[:, :-10])
    path.write_bytes(whole[:30])
    with pytest.raises(InputError, match="cut off or damaged"):
        open_recording(path)
    path.write_bytes(whole[:20] + b"\x55" + whole[21:])
    with pytest.raises(InputError, match="PCM"):
        open_recording(path)


def test_an_rf64_file_has_its_length_and_carrier_in_chunks_of_their_own(save, noise, holds):
    path = save.wav(samples := noise(2))["paths"]
    layout, data = path.read_bytes()[12:36], path.read_bytes()[44:]
    sizes = struct.pack("<4sIQQQI", b"ds64", 28, 0, len(data), 0, 0)
    tuner = struct.pack("<4sI32xI", b"auxi", 36, 1_575_420_000)
    unknown = b"\xff" * 4
    path.write_bytes(b"".join([b"RF64", unknown, b"WAVE", sizes, layout, tuner, b"data", unknown]))
    path.write_bytes(path.read_bytes() + data + bytes(64))
    assert holds(recording := open_recording(path), samples)
    assert recording.carrier_hz == 1575.42e6
