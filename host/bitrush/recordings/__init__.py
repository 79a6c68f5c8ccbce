"""Users' recordings, read as a stream of signs."""

from bitrush.recordings.opening import open_recording
from bitrush.recordings.recording import Recording
