"""Reading users' files: the one place that decompresses and decodes."""

import codecs
import gzip
import hashlib
import io
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic_core import core_schema

from .._core import InputError, Limits, warn

_NOT_WESTERN = re.compile(r"[^\0-\x7f]{3,}|[ÂÃ][\xa0-\xbf]|\ufffd")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BLOCK = 1 << 22

_folders: ContextVar[tuple[Path, ...]] = ContextVar("folders", default=(Path(),))


@contextmanager
def paths_from(*folders: Path) -> Iterator[None]:
    """While parts are being validated, look for relative paths in these folders, in order."""
    token = _folders.set(folders)
    try:
        yield
    finally:
        _folders.reset(token)


class InputFile:
    """A file that is read once and then carried along, so that workers need no shared disk.

    As a field of a part it accepts a path, a frame or a calibration.
    Two are equal, and hash alike, if their contents are, so parsers can be cached on them.
    """

    def __init__(self, path: str | os.PathLike[str], stored: bytes | None = None) -> None:
        self.path, self._stored = Path(path), stored

    def stored(self, limits: Limits | None = None) -> bytes:
        """The bytes as they are on disk."""
        if self._stored is None:
            try:
                with self.path.open("rb") as file:
                    self._check_size(os.fstat(file.fileno()).st_size, limits)
                    self._stored = b"".join(self._blocks(file, limits))
            except FileNotFoundError:
                raise InputError(f"{self.path}: no such file") from None
            except OSError as error:
                raise InputError(f"{self.path}: cannot be read: {error.strerror}") from None
        return self._stored

    def content(self, limits: Limits | None = None) -> bytes:
        """The bytes, decompressed if they are gzipped."""
        data = self.stored(limits)
        if not data.startswith(b"\x1f\x8b"):
            return data
        try:
            for _ in self._blocks(gzip.GzipFile(fileobj=io.BytesIO(data)), limits):
                pass  # Measure first, so that an oversized file is never held.
            return gzip.decompress(data)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{self.path}: the gzip data is damaged: {error}") from None

    def text(self, limits: Limits | None = None) -> str:
        """The content as text, with every line ending in a plain newline."""
        data = self.content(limits)
        try:
            text = data.decode(_encoding(data))
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors="replace")
            if "\0" not in text and (garbled := _NOT_WESTERN.search(text)):
                line = text.count("\n", 0, garbled.start()) + 1
                warn(
                    f"{self.path}: is not UTF-8, and as Windows-1252 line {line} has "
                    f"{garbled[0][:20]!r}. If that is wrong, save the file as UTF-8"
                )
        if "\0" in text:
            raise InputError(f"{self.path}: is not a text file")
        return text.replace("\r\n", "\n").replace("\r", "\n")

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.stored()).hexdigest()

    @property
    def portable_name(self) -> str:
        """The name of its copy in an output folder."""
        prefix = f"input-{self.digest[:12]}-"
        return prefix + self.path.name.removeprefix(prefix)

    def _blocks(self, file: Any, limits: Limits | None) -> Any:
        size = 0
        while block := file.read(_BLOCK):
            size += len(block)
            self._check_size(size, limits)
            yield block

    def _check_size(self, size: int, limits: Limits | None) -> None:
        (limits or Limits()).check("file_bytes", size, str(self.path))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, InputFile) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __str__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return repr(str(self.path))

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> core_schema.CoreSchema:
        def build(value: Any) -> InputFile:
            if isinstance(value, InputFile):
                return value
            if hasattr(value, "_as_input_file"):
                return value._as_input_file()
            if hasattr(value, "to_csv"):
                keep_index = any(value.index.names) or value.index.dtype.kind in "Mm"
                return cls("frame.csv", value.to_csv(index=keep_index).encode())
            if not isinstance(value, str | os.PathLike):
                raise ValueError(f"expected the path of a file, not {value!r}")
            paths = [folder / os.path.expanduser(value) for folder in _folders.get()]  # noqa: PTH111
            for path in filter(os.path.isfile, paths):
                return cls(path.resolve())
            raise ValueError(f"no such file: {paths[0]}")

        def dump(file: InputFile, info: Any) -> InputFile | str:
            return file if info.mode == "python" else str(file.path)

        serializer = core_schema.plain_serializer_function_ser_schema(dump, info_arg=True)
        return core_schema.no_info_plain_validator_function(build, serialization=serializer)

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> dict[str, Any]:
        return {"type": "string"}


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) / 4 else "utf-8"
