"""Measures compressed files before anything unpacks them."""

import io
import struct
import zipfile
import zlib

from gridtoll.models.support.errors import InputError
from gridtoll.tasks.files.limits import refuse_above

_MAT_HEADER, _MAT_COMPRESSED = 128, 15


def checked_zip(name: str, data: bytes, kind: str) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except zipfile.BadZipFile as error:
        raise InputError(
            f"{name}: this is not {kind}, or it is damaged or password-protected. Save it again."
        ) from error
    refuse_above("bytes unpacked", sum(entry.file_size for entry in archive.infolist()), name)
    return archive


def check_mat(name: str, data: bytes) -> None:
    order = "<" if data[_MAT_HEADER - 2 : _MAT_HEADER] == b"IM" else ">"
    position, unpacked = _MAT_HEADER, 0
    while position + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        if kind == _MAT_COMPRESSED:
            # An element starts with its own unpacked size.
            tag = zlib.decompressobj().decompress(data[position + 8 : position + 8 + size], 8)
            unpacked += struct.unpack(f"{order}II", tag)[1]
            refuse_above("bytes unpacked", unpacked, name)
        position += 8 + size
