"""A text file's content, however it was compressed, encoded or line-ended."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import zlib
from typing import Any, BinaryIO

from ensemble.limits import MAX_FILE_BYTES, InputError

_ARCHIVES: dict[bytes, tuple[str, Any]] = {
    b"\x1f\x8b": ("gzip", gzip),
    b"BZh": ("bzip2", bz2),
    b"\xfd7zXZ\0": ("xz", lzma),
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BLANKS = bytes.maketrans(b"\t\v\f\xa0\r", b"    \n")
_HELD_UNCHECKED = 2**26


def _too_large(name: str) -> InputError:
    return InputError(f"{name}: the content is past the limit of {MAX_FILE_BYTES // 2**20} MiB")


def _decompress(data: bytes, name: str, kind: str, module: Any) -> bytes:
    """A large archive is measured before it is held, so that one past the limit takes no memory."""
    lines = 0
    try:
        with module.open(io.BytesIO(data)) as stream:
            pieces, size = [], 0
            while piece := stream.read1(2**20):
                size, lines = size + len(piece), lines + piece.count(b"\n")
                if size > MAX_FILE_BYTES:
                    raise _too_large(name)
                if size <= _HELD_UNCHECKED:
                    pieces.append(piece)
            if size <= _HELD_UNCHECKED:
                return b"".join(pieces)
            stream.seek(0)
            return stream.read()
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        state = "truncated" if isinstance(error, EOFError) else "damaged"
        raise InputError(f"{name}, line {lines + 1}: the {kind} archive is {state}") from None


def _decode(data: bytes, name: str) -> bytes:
    """As UTF-8, or as it is: only comments can hold anything but ASCII."""
    encoding = next((encoding for mark, encoding in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and len(data) > 1 and (data[0] == 0) != (data[1] == 0):
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    if encoding is None:
        return data
    try:
        return data.decode(encoding).encode()
    except UnicodeError:
        raise InputError(f"{name}, line 1: the file is binary, or its {encoding} text is cut short") from None


def read_text_bytes(source: str | os.PathLike[str] | BinaryIO) -> tuple[bytes, str]:
    """The content with spaces and \\n as its only white space, and the name to use in messages."""
    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        try:
            with open(source, "rb") as stream:
                if os.fstat(stream.fileno()).st_size > MAX_FILE_BYTES:
                    raise _too_large(name)
                data = stream.read(MAX_FILE_BYTES + 1)
        except OSError as error:
            raise InputError(f"{name}: {error.strerror}") from None
    else:
        name, data = str(getattr(source, "name", "<stream>")), source.read(MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        raise _too_large(name)
    for magic, (kind, module) in _ARCHIVES.items():
        if data.startswith(magic):
            data = _decompress(data, name, kind, module)
            break
    data = _decode(data, name).replace(codecs.BOM_UTF8, b"").rstrip(b"\x1a")  # DOS ended files with Ctrl-Z
    return data.replace(b"\r\n", b"\n").replace(b"\xc2\xa0", b" ").translate(_BLANKS), name
