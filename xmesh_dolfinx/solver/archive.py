"""A NumPy archive that all ranks write and read together, each its own block of every array."""

import errno
import io
import math
import os
import struct
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from mpi4py import MPI
from numpy.lib import format as npy

from ..arrays import Array
from ..files import PARTIAL
from ..parallel import collective, on_root
from ..routing import block

# What a damaged file can raise.
DAMAGE = OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error
# MPI counts bytes in 32 bits.
CHUNK = 2**30


def _checksum(comm: MPI.Intracomm, data: bytes) -> int:
    """That of the data of all ranks. Only the last rank gets it, and none waits for a later one."""
    value = zlib.crc32(data, comm.recv(source=comm.rank - 1) if comm.rank else 0)
    if comm.rank + 1 < comm.size:
        comm.send(value, comm.rank + 1)
    return value


def _header(shape: tuple[int, ...], dtype: np.dtype) -> bytes:
    text = io.BytesIO()
    about = {"descr": npy.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
    npy.write_array_header_1_0(text, about)
    return text.getvalue()


def _listing(members: list[zipfile.ZipInfo], start: int) -> bytes:
    """The central directory of a ZIP64 file, which goes at `start`, and the file's end."""
    listing, full = b"", 0xFFFFFFFF
    for member in members:
        name, size = member.filename.encode(), member.file_size
        fields = 45, 45, 0, 0, 0, 33, member.CRC, full, full, len(name), 28, 0, 0, 0, 0, full
        listing += struct.pack("<4s6H3L5H2L", b"PK\1\2", *fields) + name
        listing += struct.pack("<2H3Q", 1, 24, size, size, member.header_offset)
    count, size = len(members), len(listing)
    listing += struct.pack("<4sQ2H2L4Q", b"PK\6\6", 44, 45, 45, 0, 0, count, count, size, start)
    listing += struct.pack("<4sLQL", b"PK\6\7", 0, start + size, 1)
    return listing + struct.pack("<4s4H2LH", b"PK\5\6", 0, 0, count, count, size, full, 0)


def write(comm: MPI.Intracomm, path: Path, about: str, arrays: Iterable[tuple[str, Array]]) -> None:
    """Replace `path` once all of it is on the disk. `about` is an array of no dimension."""
    named = [("about", np.array([about] * (comm.rank == 0), f"U{len(about)}")), *arrays]
    counts = np.array(comm.allgather([len(rows) for _, rows in named])).T.tolist()
    pieces, members, end = list[tuple[int, bytes]](), list[zipfile.ZipInfo](), 0
    for count in counts:
        name, rows = named.pop(0)
        header = _header(() if name == "about" else (sum(count), *rows.shape[1:]), rows.dtype)
        width = rows.itemsize * math.prod(rows.shape[1:])
        data = header * (comm.rank == 0) + rows.tobytes()
        members.append(member := zipfile.ZipInfo(f"{name}.npy"))
        member.file_size = member.compress_size = len(header) + sum(count) * width
        member.CRC, member.header_offset = _checksum(comm, data), end
        begins = end + len(member.FileHeader(zip64=True))
        before = (len(header) + sum(count[: comm.rank]) * width) * bool(comm.rank)
        pieces.append((begins + before, data))
        end = begins + member.file_size
    if comm.rank + 1 == comm.size:
        pieces += [(member.header_offset, member.FileHeader(zip64=True)) for member in members]
        pieces.append((end, _listing(members, end)))
    partial = path.with_name(path.name + PARTIAL)

    def create() -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(b"")

    try:
        on_root(comm, create)
        # MPI takes what stands before a colon for the name of a file system.
        put = _put if comm.size == 1 or ":" in str(partial) else _share
        put(comm, partial, pieces)
        on_root(comm, lambda: partial.replace(path))
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        if comm.rank == 0 and partial.parent.is_dir():
            partial.unlink(missing_ok=True)


def _put(comm: MPI.Intracomm, path: Path, pieces: list[tuple[int, bytes]]) -> None:
    """Write each piece at its offset, with the system's calls."""
    with collective(comm), open(path, "r+b") as file:
        for offset, data in pieces:
            file.seek(offset)
            file.write(data)
        file.flush()
        os.fsync(file.fileno())


def _share(comm: MPI.Intracomm, path: Path, pieces: list[tuple[int, bytes]]) -> None:
    """The same with MPI-IO, which keeps the machines of a cluster from overwriting each other."""
    try:
        file, status = MPI.File.Open(comm, str(path), MPI.MODE_WRONLY), MPI.Status()
        try:
            with collective(comm):
                for offset, data in pieces:
                    for k in range(0, len(data), CHUNK):
                        file.Write_at(offset + k, part := memoryview(data)[k : k + CHUNK], status)
                        if status.Get_count() < len(part):
                            raise MPI.Exception(MPI.ERR_NO_SPACE)
            with collective(comm):
                file.Sync()
        finally:
            file.Close()
    except MPI.Exception as error:
        reason = error.Get_error_string().splitlines()[-1].rpartition(": ")[2]
        raise OSError(errno.EIO, reason) from None


def read_about(path: Path) -> tuple[str, list[str]]:
    """The text `about`, and the names of the other arrays. Not collective."""
    with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
        return str(archive["about"]), [name for name in archive if name != "about"]


def read(comm: MPI.Intracomm, path: Path, name: str) -> Array:
    """This rank's `block` of an array. Raises DAMAGE on every rank."""
    with collective(comm), zipfile.ZipFile(path) as archive, archive.open(f"{name}.npy") as file:
        version, expected = npy.read_magic(file), archive.getinfo(f"{name}.npy").CRC
        reader = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
        (count, *tail), by_columns, dtype = reader(file)
        first, mine, width = file.tell(), block(comm, count), dtype.itemsize * math.prod(tail)
        file.seek(start := (first + mine.start * width) * bool(comm.rank))
        data = file.read(first + mine.stop * width - start)
        rows = np.frombuffer(data, dtype, offset=first * (comm.rank == 0))
        rows = rows.reshape(mine.stop - mine.start, *tail)
        if by_columns:
            file.seek(0)
            rows = npy.read_array(file)[mine]
    found = _checksum(comm, data)
    if comm.bcast(found != expected, comm.size - 1):
        raise zipfile.BadZipFile(name)
    return rows
