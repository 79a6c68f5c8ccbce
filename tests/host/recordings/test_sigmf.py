import json
import warnings

import numpy as np
import pytest
import sigmf

from bitrush import InputError, InputWarning
from bitrush.recordings import open_recording
from bitrush.recordings.formats.sigmf_writer import write_sigmf
from bitrush_model.bits import Signs

pytestmark = pytest.mark.filterwarnings("error::bitrush.InputWarning")
POINTS = [[0, 0.1, 0], [0, 0, 0.05], [0.2, -0.1, 0]]
GEOMETRY = {"spatial:element_geometry": [{"point": point} for point in POINTS]}


def chunks_of(samples):
    rows = np.vstack([samples.real, samples.imag]) if np.iscomplexobj(samples) else samples
    return [Signs.pack(part >= 0) for part in np.array_split(rows, 3, axis=1)]


@pytest.mark.parametrize("name", ["a.1", "a.1.sigmf-meta", "a.1.sigmf-data", "a.1.sigmf"])
@pytest.mark.parametrize("real", [False, True])
def test_the_sigmf_package_reads_what_we_write(tmp_path, noise, holds, name, real):
    samples = noise(real=real)
    facts = {"sample_rate_hz": 1e6, "carrier_hz": 1.5e9, "positions_m": POINTS, "real": real}
    marks = [{"core:sample_start": 9}, {"core:sample_start": 2, "core:label": 'a "tone"'}]
    path = write_sigmf(tmp_path / name, chunks_of(samples), antennas=3, annotations=marks, **facts)

    theirs = sigmf.fromfile(path, autoscale=False)
    theirs.validate()
    levels = np.where(samples.real >= 0, 1, -1) + (not real) * np.where(samples.imag >= 0, 1j, -1j)
    assert np.array_equal(theirs.read_samples().T, levels)
    assert theirs.get_annotations() == marks[::-1]
    for given in (name, "a.1"):
        ours = open_recording(tmp_path / given)
        assert holds(ours, samples)
        assert all(np.array_equal(getattr(ours, key), value) for key, value in facts.items())


@pytest.mark.parametrize("name", ["x", "x.sigmf"])
def test_an_interrupted_write_leaves_nothing(tmp_path, noise, name):
    def chunks():
        yield from chunks_of(noise())
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_sigmf(tmp_path / name, chunks(), antennas=3, sample_rate_hz=1e6)
    assert not list(tmp_path.iterdir())


def test_we_read_the_archive_and_collection_that_the_sigmf_package_writes(save, noise, holds):
    samples = noise()
    sigmf.fromfile(save.sigmf(samples, "ci16_le")["paths"]).archive(save.folder / "theirs.sigmf")
    assert holds(open_recording(save.folder / "theirs.sigmf"), samples)
    save.collection(samples)
    metas = [f"ch{n}.sigmf-meta" for n in range(3)]
    sigmf.SigMFCollection(metas, base_path=save.folder).tofile(save.folder / "set")
    assert holds(open_recording(save.folder / "set.sigmf-collection"), samples)


def test_a_cut_off_last_sample_is_a_warning(save, noise, holds):
    samples = noise()
    saved, data = save.sigmf(samples), save.folder / "x.sigmf-data"
    data.write_bytes(data.read_bytes()[:-1])
    with pytest.warns(InputWarning, match=r"last sample .* cut off \(5 of 6 bytes\)"):
        assert holds(open_recording(**saved), samples[:, :-1])


def test_our_own_recording_is_known_to_be_cut_off_even_between_samples(tmp_path, noise):
    path = write_sigmf(tmp_path / "x", chunks_of(noise()), antennas=3, sample_rate_hz=1e6)
    data = tmp_path / "x.sigmf-data"
    data.write_bytes(data.read_bytes()[:600])
    with pytest.warns(InputWarning, match="holds 100 of 200"):
        open_recording(path)


def test_headers_and_a_trailer_in_the_dataset_are_skipped(save, noise, holds):
    samples = noise()
    captures = [{"core:sample_start": n, "core:header_bytes": 5} for n in (0, 77)]
    top = {"core:dataset": "odd.dat", "core:trailing_bytes": 13}
    saved = save.sigmf(samples, top=top, captures=captures)
    first, second = (save.numbers(part, "ci8") for part in np.split(samples, [77], axis=1))
    (save.folder / "odd.dat").write_bytes(b"\xff" * 5 + first + b"\xff" * 5 + second + b"\xff" * 13)
    assert holds(open_recording(**saved), samples)
    assert holds(open_recording(**saved, start_s=80 / 2.046e6), samples[:, 80:])


@pytest.mark.parametrize(
    ("second", "detail"),
    [
        ({"core:global_index": 600}, "500 samples are missing"),
        ({"core:datetime": "2026-01-31T12:00:02.100Z"}, "the clock jumps by 2 s"),
        ({"core:frequency": 2e9}, "retuned to 2000 MHz"),
        ({"core:global_index": 100, "core:datetime": "2026-01-31T12:00:00.100Z"}, None),
    ],
)
def test_captures_that_do_not_follow_on_are_reported(save, noise, second, detail):
    first = {"core:sample_start": 0, "core:frequency": 1e9}
    first["core:datetime"] = "2026-01-31T12:00:00.000Z"
    saved = save.sigmf(noise(), captures=[first, {"core:sample_start": 100, **second}], rate=1000)
    assert not open_recording(**saved, start_s=0.1).gaps
    if detail:
        with pytest.warns(InputWarning, match=f"a gap at 100 ms .{detail}"):
            assert [gap.sample for gap in open_recording(**saved).gaps] == [100]
    else:
        assert not open_recording(**saved).gaps


def test_positions_and_phases_of_a_collection_follow_the_picked_antennas(save, noise):
    captures = [[{"core:sample_start": 0, "spatial:phase_offset": p}] for p in (None, 10, -20)]
    saved = save.collection(noise(), fields=GEOMETRY, captures=captures)
    recording = open_recording(**saved, antennas=[2, 0])
    assert recording.positions_m.tolist() == [POINTS[2], POINTS[0]]
    assert recording.phase_offsets_deg.tolist() == [-20, 0]


def test_channels_that_began_at_different_times_are_warned_of(save, noise):
    captures = [[{"core:datetime": f"2026-01-31T12:00:0{second}Z"}] for second in (0, 0, 5)]
    with pytest.warns(InputWarning, match=r"not be simultaneous.*ch2.sigmf-meta begins at .*05Z"):
        open_recording(**save.collection(noise(), captures=captures))


def test_channel_index_orders_a_collection(save, noise, holds):
    samples = noise()
    saved = save.collection(samples, fields=GEOMETRY)
    for n, index in enumerate([2, 0, 1]):
        save.sigmf(samples[[index]], name=f"ch{n}", top={"spatial:channel_index": index})
    recording = open_recording(**saved)
    assert holds(recording, samples)
    assert recording.positions_m.tolist() == POINTS


@pytest.mark.parametrize(
    ("top", "message"),
    [
        ({"core:sample_rate": None}, "give --sample-rate"),
        ({"core:sample_rate": "2 MHz"}, "`core:sample_rate` .* must be a number"),
        ({"core:sample_rate": -1}, "sample rate must be from"),
        ({"core:datatype": "ci12_le"}, "`core:datatype` .* not 'ci12_le'"),
        ({"core:num_channels": 10**12}, "the limit is 1 to 256"),
        ({"core:num_channels": 2.5}, "must be a whole number"),
        ({"core:metadata_only": True}, "only metadata"),
        ({"core:dataset": "../x.sigmf-data"}, "must name a file beside it"),
        ({"core:dataset": "gone.dat"}, "gone.dat: No such file"),
        ({"core:description": "x" * (16 << 20)}, "limit of 16 MiB"),
    ],
)
def test_bad_metadata_is_named(save, noise, top, message):
    with pytest.raises(InputError, match=message):
        open_recording(**save.sigmf(noise(), top=top))


def test_any_value_in_any_field_is_read_or_refused(save, noise):
    warnings.simplefilter("ignore", InputWarning)
    capture = {"core:frequency": 1e9, "core:datetime": "2026-01-31T12:00:00Z", **GEOMETRY}
    capture |= {"core:global_index": 0, "core:header_bytes": 0, "spatial:phase_offset": 0}
    top = {"core:offset": 0, "core:trailing_bytes": 0, "spatial:channel_index": 0}
    captures = [{"core:sample_start": n, **capture} for n in (0, 50)]
    meta = save.sigmf(noise(), top=top, captures=captures)["paths"]
    document = json.loads(meta.read_text())
    odd = [None, True, -1, 0, 7, 0.5, 2**63, 10**400, 5e-324, float("nan"), "", "x", [], [1], {}]
    outcomes = set()
    for fields in (document, document["global"], *document["captures"]):
        for key, intact in list(fields.items()):
            for fields[key] in odd:
                meta.write_text(json.dumps(document))
                try:
                    recording = open_recording(meta)
                    outcomes.add(sum(c.length for c in recording.chunks()) == recording.samples)
                except InputError:
                    outcomes.add("refused")
            fields[key] = intact
    assert outcomes == {True, "refused"}


@pytest.mark.parametrize("suffix", ["", ".gz", ".zip"])
def test_a_cut_off_archive_is_refused(save, noise, suffix):
    path = save.archive(noise(samples=5000), suffix)["paths"]
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match="cut off"):
        open_recording(path)


def test_a_leap_second_is_a_time_like_any_other(save, noise, holds):
    times = ["2016-12-31T23:59:59.5Z", "2016-12-31T23:59:60.5Z", "2017-01-01T00:00:00.5Z"]
    captures = [{"core:sample_start": 50 * n, "core:datetime": t} for n, t in enumerate(times)]
    recording = open_recording(**save.sigmf(samples := noise(), captures=captures, rate=50))
    assert holds(recording, samples) and not recording.gaps


def test_metadata_only_beside_a_dataset_that_exists_is_read(save, noise, holds):
    top = {"core:metadata_only": True, "core:dataset": "x.sigmf-data"}
    assert holds(open_recording(**save.sigmf(samples := noise(), top=top)), samples)


def test_a_collection_with_its_streams_at_the_top_is_read(save, noise, holds):
    path = save.collection(samples := noise())["paths"]
    path.write_text(json.dumps(json.loads(path.read_text())["collection"]))
    assert holds(open_recording(path), samples)
