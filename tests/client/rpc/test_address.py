import pytest

from hetopt import BadInput
from hetopt.rpc.address import parse_address


@pytest.mark.parametrize(
    ("text", "normal"),
    [("unix:///a/b", "unix:/a/b"), ("/a/b", "unix:/a/b"), ("unix:b", "unix:b"), ("[::1]:7", "[::1]:7"), ("h:7", "h:7")],
)
def test_spellings(text, normal):
    assert str(parse_address(text)) == normal


@pytest.mark.parametrize("text", ["", "host", ":7", "h:70000", "unix:", "http://h:7", "::1:7", "unix:/" + "x" * 107])
def test_what_is_no_address_is_refused(text):
    with pytest.raises(BadInput):
        parse_address(text)


def test_only_what_cannot_leave_the_host_is_loopback():
    hosts = [
        "localhost",
        "127.0.0.1",
        "127.8.0.1",
        "[::1]",
        "0.0.0.0",
        "[::]",
        "127.0.0.1.example",
        "localhost.example",
    ]
    assert [parse_address(f"{host}:1").loopback for host in hosts] == [True] * 4 + [False] * 4
