"""Many datagrams in or out at once. A system call for each, with its address as Python objects, costs more than its
decryption, and lets any other thread take the interpreter away in between."""

import contextlib
import ctypes
import mmap
import socket
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

# One for each datagram. They mean something only to the `Datagrams` that gave them.
Addresses = NDArray[Any]

# Linux takes no more in one call.
MOST_AT_ONCE = 1024

_IOVEC = np.dtype([("base", np.uintp), ("length", np.uintp)])
_MSGHDR = np.dtype(
    [
        ("name", np.uintp),
        ("name_length", np.uint32),
        *((field, np.uintp) for field in ("iov", "iov_count", "control", "control_length")),
        ("flags", np.int32),
    ],
    align=True,
)
_MMSGHDR = np.dtype([("header", _MSGHDR), ("length", np.uint32)], align=True)
_SOCKADDR_BYTES: dict[int, int] = {socket.AF_INET: 16, socket.AF_INET6: 28}


class Datagrams:
    """On any system, with a call for each. The socket does not block. What is longer than `longest` is cut to it."""

    def __init__(self, sock: socket.socket, longest: int) -> None:
        self._socket, self._longest = sock, longest

    def read(self) -> tuple[list[bytes], Addresses]:
        """Up to `MOST_AT_ONCE` of those that wait."""
        datagrams: list[bytes] = []
        addresses = np.empty(MOST_AT_ONCE, object)
        with contextlib.suppress(OSError):
            for at in range(MOST_AT_ONCE):
                datagram, addresses[at] = self._socket.recvfrom(self._longest)
                datagrams.append(datagram)
        return datagrams, addresses[: len(datagrams)]

    def send(self, datagrams: Sequence[bytes], addresses: Addresses) -> None:
        """One that can't be sent is lost, as it might be on the way, and the others still go."""
        for datagram, address in zip(datagrams, addresses, strict=True):
            with contextlib.suppress(OSError):
                self._socket.sendto(datagram, address)


class _Messages:
    """An array of `struct mmsghdr`, and the parts and addresses that it points to."""

    def __init__(self, address_bytes: int) -> None:
        self.array, self.parts = np.zeros(MOST_AT_ONCE, _MMSGHDR), np.zeros(MOST_AT_ONCE, _IOVEC)
        self.addresses = np.zeros(MOST_AT_ONCE, f"V{address_bytes}")
        self.pointer = self.array.ctypes.data
        headers = self.array["header"]
        headers["name_length"], headers["iov_count"] = address_bytes, 1
        for field, target in (("name", self.addresses), ("iov", self.parts)):
            headers[field] = target.ctypes.data + np.arange(MOST_AT_ONCE) * target.itemsize


class LinuxDatagrams(Datagrams):
    """Through `recvmmsg` and `sendmmsg`, which the standard library lacks. One thread at a time may send."""

    def __init__(self, sock: socket.socket, longest: int) -> None:
        super().__init__(sock, longest)
        # Reading keeps the interpreter's lock. Sending takes longer, and lets other threads run.
        self._recvmmsg, self._sendmmsg = ctypes.PyDLL(None).recvmmsg, ctypes.CDLL(None).sendmmsg
        self._sendmmsg.argtypes = [ctypes.c_int, ctypes.c_void_p, ctypes.c_uint, ctypes.c_int]
        self._recvmmsg.argtypes = [*self._sendmmsg.argtypes, ctypes.c_void_p]
        self._in, self._out = _Messages(_SOCKADDR_BYTES[sock.family]), _Messages(_SOCKADDR_BYTES[sock.family])
        # A slice of a map is `bytes` at once.
        self._buffer = mmap.mmap(-1, MOST_AT_ONCE * longest, mmap.MAP_PRIVATE)
        starts = np.arange(MOST_AT_ONCE) * longest
        self._in.parts["base"] = np.frombuffer(self._buffer, np.uint8).ctypes.data + starts
        self._in.parts["length"] = longest
        self._starts: list[int] = starts.tolist()

    def read(self) -> tuple[list[bytes], Addresses]:
        messages, buffer = self._in, self._buffer
        count = max(self._recvmmsg(self._socket.fileno(), messages.pointer, MOST_AT_ONCE, socket.MSG_DONTWAIT, None), 0)
        places = zip(self._starts, messages.array["length"][:count].tolist(), strict=False)
        return [buffer[at : at + length] for at, length in places], messages.addresses[:count].copy()

    def send(self, datagrams: Sequence[bytes], addresses: Addresses) -> None:
        messages = self._out
        for first in range(0, len(datagrams), MOST_AT_ONCE):
            some = datagrams[first : first + MOST_AT_ONCE]
            count, joined = len(some), np.frombuffer(b"".join(some), np.uint8)
            lengths = np.fromiter(map(len, some), np.uintp, count)
            messages.parts["base"][:count] = joined.ctypes.data + lengths.cumsum() - lengths
            messages.parts["length"][:count] = lengths
            messages.addresses[:count] = addresses[first : first + count]
            at = 0
            while at < count:
                pointer = messages.pointer + at * _MMSGHDR.itemsize
                # It stops short at one that fails, and gives -1 if that is the first.
                at += max(self._sendmmsg(self._socket.fileno(), pointer, count - at, socket.MSG_DONTWAIT), 1)


def datagrams_of(sock: socket.socket, longest: int) -> Datagrams:
    return (LinuxDatagrams if sys.platform == "linux" else Datagrams)(sock, longest)
