"""KrakenSDR frames: a header, then complex64 samples channel after channel."""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from bitrush.recordings.byte_sources import ByteSource, read_twice, read_up_to
from bitrush.recordings.interleaved import Numbers, pieces
from bitrush.recordings.packing import join
from bitrush.recordings.side_by_side import stack
from bitrush.recordings.stored import Channel, Gap, Read, Stored, channel_count, warn
from bitrush.support import show_time
from bitrush_model.bits import Signs
from bitrush_model.errors import InputError

MAGIC = struct.pack("<I", 0x2BF7B95A)
MAX_FRAME_SAMPLES = 1 << 24

_LAYOUT = struct.Struct("<4sI20sI8xQ8xQI4xQ4xI12xI132xII4xI772x")
_COMPLEX64 = Numbers(np.dtype("<f4"), real=False)
_SKY, _NOISE_SOURCE = 0, 3
# Stamps mark the USB block that completed a frame, so they are late by up to a block or two.
_STAMP_SLACK_S = 0.25


class _Header(NamedTuple):
    sync_word: bytes
    frame_type: int
    unit: bytes  # the receiver's name and number
    channels: int
    carrier_hz: int
    sample_rate_hz: int
    samples: int
    stamp_ms: int
    frame_index: int
    bit_depth: int
    delays_in_step: int
    phases_calibrated: int
    noise_source_on: int

    @property
    def unusable(self) -> str | None:
        if self.frame_type == _NOISE_SOURCE or self.noise_source_on:
            return "frames of the built-in noise source"
        if self.frame_type != _SKY or not self.samples:
            return "frames without sky data"
        return None if self.delays_in_step else "frames whose channels were not in step"


@dataclass(frozen=True)
class _Frame:
    header: _Header
    stream: Any
    name: str
    offset: int  # of its samples in the file
    first: int  # sky samples before it
    gap: Gap | None


def _header(raw: bytes, offset: int, name: str) -> _Header:
    header = _Header(*_LAYOUT.unpack(raw))
    if header.sync_word != MAGIC:
        raise InputError(f"{name} has no KrakenSDR frame at byte {offset:,}")
    channel_count(header.channels, name)
    if header.samples > MAX_FRAME_SAMPLES:
        raise InputError(
            f"A frame in {name} has {header.samples:,} samples; the limit is {MAX_FRAME_SAMPLES:,}"
        )
    if header.samples and header.bit_depth != 32:
        raise InputError(
            f"A frame in {name} has {header.bit_depth}-bit samples; record the complex64 frames "
            "from the end of the DAQ chain"
        )
    return header


def _gap(before: _Header, after: _Header, left_out: str | None) -> str | None:
    elapsed_s = (after.stamp_ms - before.stamp_ms) / 1e3
    expected_s = after.samples / max(after.sample_rate_hz, 1)
    if left_out:
        return f"{left_out} are left out"
    if after.frame_index != (before.frame_index + 1) % (1 << 32):
        return f"frame {after.frame_index} follows frame {before.frame_index}"
    if after.carrier_hz != before.carrier_hz:
        return f"retuned to {after.carrier_hz / 1e6:.10g} MHz"
    if elapsed_s > 1.5 * expected_s + _STAMP_SLACK_S:
        return f"the clock jumps by {show_time(elapsed_s - expected_s)}"
    return None


def _frames(source: ByteSource, notes: set[str]) -> Iterator[tuple[_Header, Any, int]]:
    """Each whole frame's header, with the open stream and the place of its samples."""
    offset = 0
    with source.open() as stream:
        while raw := read_up_to(stream, _LAYOUT.size):
            header = _header(raw, offset, source.name) if len(raw) == _LAYOUT.size else None
            offset += _LAYOUT.size
            end = offset + (header.channels * header.samples * _COMPLEX64.size if header else 0)
            if header is None or end > (source.size or end):
                notes.add(_cut_off(source.name))
                return
            yield header, stream, offset
            stream.seek(offset := end)


def _sky_frames(sources: Sequence[ByteSource], name: str, notes: set[str]) -> Iterator[_Frame]:
    """The frames to read. What the user should know about the others is added to `notes`."""
    before: _Header | None = None
    left_out, first = None, 0
    for source in sources:
        for header, stream, offset in _frames(source, notes):
            if header.unusable:
                left_out = header.unusable
                notes.add(f"{name} has {left_out}, which are left out")
                continue
            if before:
                _check_same(before, header, name)
            if not header.phases_calibrated:
                notes.add(f"{name} has frames whose phases the receiver had not calibrated")
            detail = before and _gap(before, header, left_out)
            gap = Gap(first, detail) if detail else None
            yield _Frame(header, stream, source.name, offset, first, gap)
            before, left_out, first = header, None, first + header.samples


def in_time_order(sources: Sequence[ByteSource]) -> list[ByteSource]:
    """The files, if they are one receiver's frames in a row, as heimdall writes them; else none."""
    heads = [source.head(_LAYOUT.size) if source.size else b"" for source in sources]
    whole = [
        (raw, source) for raw, source in zip(heads, sources, strict=True) if raw.startswith(MAGIC)
    ]
    if len(whole) < 2 or len(whole) < sum(source.size != 0 for source in sources):
        return []
    headers = [_Header(*_LAYOUT.unpack(raw.ljust(_LAYOUT.size, b"\xff"))) for raw, _ in whole]
    times = [(header.stamp_ms, header.frame_index) for header in headers]
    units = {h.unit for h, (raw, _) in zip(headers, whole, strict=True) if len(raw) == _LAYOUT.size}
    if len(units) > 1 or len(set(times)) < len(times):
        return []
    return [whole[n][1] for n in sorted(range(len(times)), key=times.__getitem__)]


def _cut_off(name: str) -> str:
    return f"The last frame of {name} is cut off and is left out"


def _check_same(before: _Header, after: _Header, name: str) -> None:
    if (before.channels, before.sample_rate_hz) != (after.channels, after.sample_rate_hz):
        raise InputError(
            f"{name} changes from {before.channels} channels at {before.sample_rate_hz} Hz to "
            f"{after.channels} at {after.sample_rate_hz} Hz in frame {after.frame_index}"
        )


def _signs(frame: _Frame, picks: Sequence[int], start: int, stop: int, shared: Any) -> Signs | None:
    """Samples `start` to `stop` of the stream, all within this frame; None if it is cut off."""
    channels = []
    for pick in picks:
        skipped = pick * frame.header.samples + start - frame.first
        frame.stream.seek(frame.offset + skipped * _COMPLEX64.size)
        label, conditioner = (
            f"channel {pick} of {frame.name}",
            shared and shared.of((frame.header.unit, pick)),
        )
        read = list(pieces(frame.stream, _COMPLEX64, [0], (start, stop), label, conditioner))
        if sum(piece.length for piece in read) < stop - start:
            return None
        channels.append(iter([join(read)]))
    return next(stack(channels, real=False, name=frame.name))


def _read(
    frames: Iterator[_Frame], picks: Sequence[int], start: int, stop: int | None, shared: Any
) -> Iterator[Signs]:
    for frame in frames:
        end = frame.first + frame.header.samples
        low, high = max(start, frame.first), min(stop or end, end)
        if low < high:
            if not (signs := _signs(frame, picks, low, high, shared)):
                warn(_cut_off(frame.name))
                return
            yield signs
        if high == stop:
            return


def _no_sky(name: str, notes: set[str]) -> InputError:
    return InputError(
        f"{name} holds no whole frame of sky data. {'. '.join(sorted(notes))}".strip()
    )


def _stored(name: str, paths: tuple, header: _Header, samples: int | None, read: Read) -> Stored:
    channels = (Channel(False, header.carrier_hz or None),) * header.channels
    return Stored(name, "KrakenSDR", paths, channels, samples, header.sample_rate_hz or None, read)


def open_kraken(*sources: ByteSource) -> Stored:
    """One file or pipe, or files that follow each other."""
    if sources[0].size is None:
        return _open_live(sources[0])
    name = sources[0].name + f" to {sources[-1].name}" * (len(sources) > 1)
    notes: set[str] = set()
    gaps, carriers, last = [], set(), None
    for last in _sky_frames(sources, name, notes):
        gaps += [last.gap] if last.gap else []
        carriers.add(last.header.carrier_hz)
    if last is None:
        raise _no_sky(name, notes)
    for note in sorted(notes):
        warn(note)

    def read(picks: Sequence[int], start: int, stop: int | None, shared: Any) -> Iterator[Signs]:
        return _read(_sky_frames(sources, name, set()), picks, start, stop, shared)

    header = last.header if len(carriers) == 1 else last.header._replace(carrier_hz=0)
    paths = tuple(path for source in sources for path in source.paths)
    return replace(_stored(name, paths, header, last.first + header.samples, read), gaps=(*gaps,))


def _open_live(source: ByteSource) -> Stored:
    """Calibration frames have another sample rate, so this waits for the first frame of sky."""
    notes: set[str] = set()
    frames = _sky_frames([source], source.name, notes)
    if not (opening := next(frames, None)):
        raise _no_sky(source.name, notes)

    def announced(first: _Frame) -> Iterator[_Frame]:
        told: set[str] = set()
        for frame in chain([first], frames, [None]):
            for note in sorted(notes - told):
                warn(note)
            told |= notes
            if frame and frame.gap:
                warn(f"{source.name} has a gap at sample {frame.first:,} ({frame.gap.detail})")
            if frame:
                yield frame

    unread = [opening]

    def read(picks: Sequence[int], start: int, stop: int | None, shared: Any) -> Iterator[Signs]:
        if not unread:
            raise read_twice(source.name)
        yield from _read(announced(unread.pop()), picks, start, stop, shared)

    return _stored(source.name, source.paths, opening.header, None, read)
