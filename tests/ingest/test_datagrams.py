import socket

import pytest

from ingest.datagrams import MOST_AT_ONCE, Datagrams, datagrams_of
from ingest.udp import bind

pytestmark = pytest.mark.parametrize("make", [Datagrams, datagrams_of])


def has_ipv6():
    try:
        bind("::1", 0, shared=False).close()
    except OSError:
        return False
    return True


def client_of(server):
    client = socket.socket(server.family, socket.SOCK_DGRAM)
    client.connect(server.getsockname())
    client.settimeout(10)
    return client


@pytest.mark.parametrize("host", ["127.0.0.1", *["::1"] * has_ipv6()])
def test_each_answer_goes_to_its_own_sender_even_after_later_reads(make, host):
    with bind(host, 0, shared=False) as server, client_of(server) as one, client_of(server) as other:
        door = make(server, 10)
        assert door.read()[0] == []
        for client, data in ((one, b"first"), (other, b""), (other, b"longer than ten")):
            client.send(data)
        datagrams, addresses = door.read()
        assert datagrams == [b"first", b"", b"longer tha"]
        other.send(b"x")
        assert door.read()[0] == [b"x"]
        door.send([b"to the other", b"to one"], addresses[[2, 0]])
        assert (one.recv(99), other.recv(99)) == (b"to one", b"to the other")


def test_a_datagram_that_cannot_be_sent_holds_up_no_other(make):
    with bind("127.0.0.1", 0, shared=False) as server, client_of(server) as client:
        door = make(server, 10)
        client.send(b"?")
        address = door.read()[1]
        door.send([bytes(70_000), b"a", bytes(70_000), b"b"], address.repeat(4))
        assert [client.recv(99), client.recv(99)] == [b"a", b"b"]


def test_more_answers_than_one_call_takes_all_go(make):
    with bind("127.0.0.1", 0, shared=False) as server, client_of(server) as deaf, client_of(server) as client:
        door = make(server, 10)
        deaf.send(b"?")
        client.send(b"?")
        addresses = door.read()[1].repeat([MOST_AT_ONCE - 1, 3])
        door.send([str(n).encode() for n in range(len(addresses))], addresses)
        assert [client.recv(99) for _ in range(3)] == [b"1023", b"1024", b"1025"]
