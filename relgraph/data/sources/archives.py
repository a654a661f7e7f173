"""Take a log out of a compressed file or an archive."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
from typing import IO

from relgraph.data.sources import workbooks
from relgraph.data.sources.packages import required
from relgraph.errors import ArgumentError, listed

# The table takes several times this much memory.
_MOST_BYTES = 2**30
# Enough for a tar file that was compressed and then zipped.
_MOST_LAYERS = 3
_BZIP2 = re.compile(rb"BZh[1-9]1AY&SY")
_SYSTEM_FILE = re.compile(r"(^|/)(__MACOSX/|\.[^./])")


def unpacked(data: bytes) -> bytes:
    """The one file inside `data`, or `data` itself if it is not packed."""
    for _ in range(_MOST_LAYERS):
        try:
            if (stream := _opened(data)) is None:
                break
            with stream:
                data = stream.read(_MOST_BYTES + 1)
        except ArgumentError:
            raise
        # Each decompressor has errors of its own.
        except Exception as error:
            raise ArgumentError(
                f"The log is compressed, and cannot be unpacked ({error}). Get the file again, or unpack it "
                "yourself."
            ) from None
        if len(data) > _MOST_BYTES:
            raise ArgumentError(
                f"The log unpacks to over {_MOST_BYTES:,} bytes. Read the columns that you need with pandas, "
                "and give the DataFrame."
            )
    return data


def _opened(data: bytes) -> io.BufferedIOBase | IO[bytes] | None:
    """A stream of what `data` holds, by the format that its first bytes show. None if it is not packed."""
    file = io.BytesIO(data)
    if data.startswith(b"\x1f\x8b"):
        return gzip.open(file)
    if _BZIP2.match(data):
        return bz2.open(file)
    if data.startswith(b"\xfd7zXZ\0"):
        return lzma.open(file)
    if data.startswith(b"\x28\xb5\x2f\xfd"):
        return _zstandard(data)
    if data[257:265] in (b"ustar\00000", b"ustar  \0"):
        tar = tarfile.TarFile(fileobj=file)
        return tar.extractfile(_only([member.name for member in tar if member.isfile()]))
    if data.startswith(b"PK\x03\x04") and not workbooks.kind_of(data):
        archive = zipfile.ZipFile(file)
        return archive.open(_only([member.filename for member in archive.infolist() if not member.is_dir()]))
    return None


def _zstandard(data: bytes) -> io.BytesIO:
    """The package's own stream ends quietly where a file was cut short, so the frames are read one by one."""
    decompressor = required("zstandard", "zstandard", "compressed with Zstandard").ZstdDecompressor()
    file, out, frame = io.BytesIO(data), io.BytesIO(), decompressor.decompressobj()
    while out.tell() <= _MOST_BYTES and (piece := file.read(1024)):
        frame = decompressor.decompressobj() if frame.eof else frame
        out.write(frame.decompress(piece))
        file.seek(-len(frame.unused_data), io.SEEK_CUR)
    if not frame.eof and out.tell() <= _MOST_BYTES:
        raise EOFError("it ends too early")
    out.seek(0)
    return out


def _only(names: list[str]) -> str:
    names = [name for name in names if not _SYSTEM_FILE.search(name)]
    if len(names) != 1:
        raise ArgumentError(
            f"The log is an archive of {len(names)} files ({listed(names)}). Unpack it, and give one of them."
        )
    return names[0]
