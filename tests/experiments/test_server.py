"""Where the teaching page listens, and the URL that is given for it."""

import os
import socket
import subprocess
import sys
from contextlib import closing
from http.client import HTTPConnection

import pytest

WITH_A_BROWSER_THAT_PRINTS = """
import sys, webbrowser
from experiments.cli import main
webbrowser.open = lambda url: print("Opened", url, file=sys.__stdout__, flush=True)
main()
"""


@pytest.fixture
def listener():
    try:
        server = socket.create_server(("::1", 0), family=socket.AF_INET6)
    except OSError:
        pytest.skip("this machine has no IPv6")
    with server:
        yield server


@pytest.mark.parametrize("host", ["::1", pytest.param("[::1]", marks=pytest.mark.long)])
def test_the_page_is_served_on_ipv6_at_the_url_that_is_printed_and_opened(listener, host):
    port = listener.getsockname()[1]
    listener.close()
    command = [sys.executable, "-c", WITH_A_BROWSER_THAT_PRINTS, "explore", "--host", host, "--port", str(port)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, env=os.environ | {"PYTHONUNBUFFERED": "1"}
    ) as server:
        try:
            assert f"will be at http://[::1]:{port} in" in server.stdout.readline()
            assert server.stdout.readline() == f"Opened http://[::1]:{port}\n"
            with closing(HTTPConnection("::1", port)) as connection:
                connection.request("GET", "/")
                assert connection.getresponse().status == 200
        finally:
            server.kill()


def test_a_port_in_use_is_blamed_on_the_port(cli, listener):
    port = listener.getsockname()[1]
    status, _, err = cli("explore", "--host", "::1", "--port", port)
    assert (status, f"[::1]:{port}" in err, "another --port" in err) == (2, True, True)


def test_an_unknown_host_is_blamed_on_the_host(cli, monkeypatch):
    def unknown(*_, **__):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    monkeypatch.setattr(socket, "getaddrinfo", unknown)
    monkeypatch.setattr(socket, "create_server", unknown)
    status, _, err = cli("explore", "--host", "localhots")
    assert (status, "no such host. Give --host" in err) == (2, True)
