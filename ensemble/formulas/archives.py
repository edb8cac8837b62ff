"""Compressed files and archives, recognised by content and read in memory under the stated limits."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zlib
from collections.abc import Iterator
from typing import Any

from ensemble import limits
from ensemble.limits import InputError

if sys.version_info >= (3, 14):
    import tarfile
    import zipfile

    from compression import zstd
else:
    from backports import zstd
    from backports.zstd import tarfile, zipfile

_COMPRESSIONS: dict[bytes, tuple[str, Any]] = {
    b"\x1f\x8b": ("gzip", gzip),
    b"BZh": ("bzip2", bz2),
    b"\xfd7zXZ\0": ("xz", lzma),
    b"\x5d\0\0": ("lzma", lzma),
    b"\x28\xb5\x2f\xfd": ("zstd", zstd),
    b"\x50\x2a\x4d\x18": ("zstd", zstd),  # the parallel compressor begins with a frame to skip
}
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zstd.ZstdError)
_FORMULA_NAME = re.compile(r"[^.].*\.(cnf|xnf|dimacs)(\.(gz|bz2|xz|lzma|zst))?", re.IGNORECASE | re.DOTALL)
_HELD_UNCHECKED = 2**26
COMPRESSORS: dict[str, Any] = {
    ".gz": lambda data: gzip.compress(data, mtime=0),
    ".bz2": bz2.compress,
    ".xz": lzma.compress,
    ".lzma": lambda data: lzma.compress(data, lzma.FORMAT_ALONE),
    ".zst": zstd.compress,
}


def names_a_formula(path: str) -> bool:
    *folders, name = re.split(r"[/\\]", path)
    return "__MACOSX" not in folders and bool(_FORMULA_NAME.fullmatch(name))


def require_bytes(size: int, name: str) -> None:
    if size > limits.MAX_FILE_BYTES:
        raise InputError(f"{name}: the content is past the limit of {limits.MAX_FILE_BYTES // 2**20} MiB")


def decompressed(data: bytes, name: str, spent: int = 0) -> bytes:
    """Large content is measured before it is held, so that content past the limit takes no memory."""
    kind, module = next(
        (found for magic, found in _COMPRESSIONS.items() if data.startswith(magic)), ("", None)
    )
    if module is None:
        return data
    lines = 0
    try:
        with module.open(io.BytesIO(data)) as stream:
            pieces, size = [], 0
            while piece := stream.read1(2**20):
                size, lines = size + len(piece), lines + piece.count(b"\n")
                require_bytes(spent + size, name)
                if size <= _HELD_UNCHECKED:
                    pieces.append(piece)
            if size <= _HELD_UNCHECKED:
                return b"".join(pieces)
            stream.seek(0)
            return stream.read()
    except _DAMAGE as error:
        state = "truncated" if isinstance(error, EOFError) else "damaged"
        raise InputError(f"{name}, line {lines + 1}: the {kind} archive is {state}") from None


def is_archive(data: bytes) -> bool:
    return data.startswith((b"PK\3\4", b"PK\5\6")) or data[257:263] in (b"ustar\0", b"ustar ")


def _require_members(count: int, name: str) -> None:
    if count > limits.MAX_MEMBERS:
        raise InputError(f"{name}: the archive's members are past the limit of {limits.MAX_MEMBERS:,}")


def _tar_entries(data: bytes, name: str) -> list[tuple[str, int, Any]]:
    archive, entries = tarfile.open(fileobj=io.BytesIO(data), mode="r:"), []  # noqa: SIM115, it is in memory
    for count, member in enumerate(archive, start=1):
        _require_members(count, name)
        if member.isreg() or member.islnk():
            entries.append((member.name, member.size, lambda member=member: archive.extractfile(member)))
    # tarfile takes a damaged or missing header for the end, which would drop formulas unnoticed.
    if data[archive.offset : archive.offset + 512] != bytes(512):
        raise EOFError
    return entries


def _zip_entries(data: bytes, name: str) -> list[tuple[str, int, Any]]:
    _require_members(data.count(b"PK\1\2"), name)
    archive = zipfile.ZipFile(io.BytesIO(data))
    files = [member for member in archive.infolist() if not member.is_dir()]
    if any(member.flag_bits & 1 for member in files):
        raise InputError(f"{name}: the archive is encrypted")
    return [
        (member.filename, member.file_size, lambda member=member: archive.open(member)) for member in files
    ]


def members(data: bytes, name: str) -> Iterator[tuple[str, bytes]]:
    """The members that are named like formulas, decompressed, in the order of their names."""
    kind, spent = "zip" if data.startswith(b"PK") else "tar", 0
    try:
        entries = (_zip_entries if kind == "zip" else _tar_entries)(data, name)
        # As when unpacking, the last member of a name stands.
        wanted = {
            path.removeprefix("./"): (size, opener) for path, size, opener in entries if names_a_formula(path)
        }
        if not wanted:
            raise InputError(f"{name}: the archive has no .cnf, .xnf or .dimacs file")
        require_bytes(sum(size for size, _ in wanted.values()), name)
        for path in sorted(wanted):
            with wanted[path][1]() as stream:
                content = decompressed(stream.read(), f"{name}/{path}", spent)
            spent += len(content)
            require_bytes(spent, name)
            yield f"{name}/{path}", content
    except InputError:
        raise
    except NotImplementedError as error:
        raise InputError(f"{name}: the zip archive cannot be read: {error}") from None
    except (*_DAMAGE, tarfile.TarError, zipfile.BadZipFile, KeyError, ValueError):
        raise InputError(f"{name}: the {kind} archive is truncated or damaged") from None
