"""Where the files of a SigMF recording lie: in a folder on disk, or in an archive."""

import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bitrush.recordings.byte_sources import ByteSource, byte_source, seekable
from bitrush.recordings.stored import MAX_CHANNELS
from bitrush_model.errors import InputError

_MAX_MEMBERS = 4 * MAX_CHANNELS
_DAMAGE = (
    tarfile.TarError,
    zipfile.BadZipFile,
    lzma.LZMAError,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,  # an encrypted ZIP member, or an unknown compression
)


class Folder:
    """Files on disk."""

    def source(self, path: Path) -> ByteSource:
        return byte_source(path)


class Archive(Folder):
    """The members of a tar or ZIP archive, read in place and never unpacked."""

    def __init__(self, path: Path) -> None:
        self._path, self._whole = path, path.absolute()
        self._zipped = byte_source(path).head(2) == b"PK"
        self.members: dict[Path, Any] = {}
        with self._open() as archive:
            for count, member in enumerate(archive.infolist() if self._zipped else archive):
                if count >= _MAX_MEMBERS:
                    raise InputError(f"{path} is over the limit of {_MAX_MEMBERS} files")
                name = Path(member.filename if self._zipped else member.name)
                regular = not member.is_dir() if self._zipped else member.isfile()
                if regular and not name.name.startswith("._"):  # macOS adds such twins
                    self.members[name] = member

    @contextmanager
    def _open(self) -> Iterator[Any]:
        try:
            opener: Any = zipfile.ZipFile if self._zipped else tarfile.open
            with opener(self._whole) as archive:
                yield archive
        except _DAMAGE:
            raise InputError(f"{self._path} is cut off, damaged, or no SigMF archive") from None

    def source(self, path: Path) -> ByteSource:
        if path not in self.members:
            raise InputError(f"The archive {self._path} lacks {path}")
        member = self.members[path]

        @contextmanager
        def opened() -> Iterator[Any]:
            with self._open() as archive:
                with (archive.open if self._zipped else archive.extractfile)(member) as stream:
                    yield stream

        size = member.file_size if self._zipped else member.size
        return seekable(f"{path.name} in {self._path}", self._path, size, opened)
