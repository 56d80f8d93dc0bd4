"""Unpacks a zipped or compressed city into a scratch folder, within a limit of size."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from los_relay_search.errors import InputError
from los_relay_search.world import formats
from los_relay_search.world.raw_city import (
    MAX_FILE_BYTES,
    MAX_TABLE_BYTES,
    check_unpacked,
    choose_layer,
)

_DOCUMENTS = (".docx", ".xlsx", ".xlsm", ".pptx", ".odt", ".ods", ".qgz")  # Zips too, by content.
MAX_MEMBERS = 2000

_BLOCK_BYTES = 1 << 20
_OPENERS: dict[formats.Format, Callable[[Path], BufferedIOBase]] = {
    formats.GZIP: gzip.GzipFile,
    formats.BZIP2: bz2.BZ2File,
    formats.XZ: lzma.LZMAFile,
}
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError)


class Unpacked(NamedTuple):
    """The file that came out, its name in a zip, and the zip's other cities."""

    path: Path
    member: str = ""
    unread: tuple[str, ...] = ()


def unpack(path: Path, packing: formats.Format, folder: Path, layer: str | None) -> Unpacked:
    """Write the city inside a packed file to a folder."""
    try:
        if packing is formats.ZIP:
            with zipfile.ZipFile(path) as archive:
                return _unzip(archive, path, folder, layer)
        target = folder / _plain_name(PurePosixPath(path.stem))
        with _OPENERS[packing](path) as stream:
            _copy(stream, target, path, MAX_FILE_BYTES)
    except InputError:
        raise
    except (*_DAMAGE, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is an incomplete or damaged {packing.name} file ({error}); download it again,"
            " or unpack it yourself"
        ) from error
    return Unpacked(target)


def _unzip(archive: zipfile.ZipFile, path: Path, folder: Path, layer: str | None) -> Unpacked:
    if len(archive.infolist()) > MAX_MEMBERS:
        raise InputError(f"{path} is over the limit of {MAX_MEMBERS:,} files; unpack the city")
    members = {
        PurePosixPath(member.filename): member
        for member in archive.infolist()
        # macOS adds a hidden "._" twin of each file.
        if not member.is_dir() and not PurePosixPath(member.filename).name.startswith("._")
    }
    cities = _cities(archive, members, path)
    chosen = cities[0]
    if len(cities) > 1:
        chosen = PurePosixPath(choose_layer(list(map(str, cities)), layer, path))
    for name, member in members.items():
        is_beside = name.with_suffix("") == chosen.with_suffix("") if name.name else False
        if name == chosen or (is_beside and name.suffix.lower() in formats.SIDECAR.endings):
            limit_bytes = MAX_TABLE_BYTES if name.suffix.lower() == ".dbf" else MAX_FILE_BYTES
            check_unpacked(member.file_size, limit_bytes, path)
            with archive.open(member) as stream:
                _copy(stream, folder / _plain_name(name), path, limit_bytes)
    unread = tuple(str(name) for name in cities if name != chosen)
    return Unpacked(folder / _plain_name(chosen), str(chosen), unread)


def _cities(
    archive: zipfile.ZipFile, members: dict[PurePosixPath, zipfile.ZipInfo], path: Path
) -> list[PurePosixPath]:
    """Return the members that we can read, or else one in a format that we can name."""
    readable, others = [], {}
    for name, member in members.items():
        # Python unpacks the other methods in one piece, however large that is.
        if member.flag_bits & 1 or member.compress_type not in {0, zipfile.ZIP_DEFLATED}:
            raise InputError(f"{path} has a password or a rare kind of packing; unpack it first")
        with archive.open(member) as stream:
            head = stream.read(formats.HEAD_BYTES)
        found = formats.format_of(head, name)
        if found is None or found is formats.SIDECAR or name.suffix.lower() in _DOCUMENTS:
            continue
        is_city = found in formats.READABLE + formats.PACKED and formats.format_by_content(head)
        if is_city and (found is not formats.JSON or formats.has_city_keys(head)):
            readable.append(name)
        else:
            others[name] = (bool(found.cure), member.file_size)
    if not readable and not others:
        raise InputError(f"{path} holds no city; give a zip with the buildings' file in it")
    return sorted(readable) or [max(others, key=others.__getitem__)]


def _plain_name(name: PurePosixPath) -> str:
    """Keep only a known ending, so that no name from an archive reaches the disk."""
    return f"city{name.suffix.lower()}" if formats.format_by_ending(name) else "city"


def _copy(stream: IO[bytes] | BufferedIOBase, target: Path, path: Path, limit_bytes: int) -> None:
    with target.open("wb") as file:
        while block := stream.read(_BLOCK_BYTES):
            check_unpacked(file.tell() + len(block), limit_bytes, path)
            file.write(block)
