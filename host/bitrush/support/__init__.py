"""Small tools that know nothing of detection."""

from bitrush.support.atomic_files import (
    PathLike,
    refuse_overwrite,
    require_writable,
    whole_file,
    whole_folder,
)
from bitrush.support.extras import require
from bitrush.support.textfile import MAX_TEXT_BYTES, decode_text, parse_json, read_text
from bitrush.support.units import nearest, show_time
