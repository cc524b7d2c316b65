"""Starting the teaching page."""

import errno
import os
import socket
import warnings
import webbrowser
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from datetime import date
from importlib.util import find_spec
from io import StringIO

from kinsim.errors import InputError
from kinsim.readers import read_rates

COUNTRY = "KINSIM_EXPLORE_COUNTRY"  # the variable by which the page, which Solara imports, learns of it
_OWN_ADDRESS = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}  # for the hosts that mean every address


def serve(host: str, port: int, open_browser: bool, country: str | None = None) -> int:
    """Run the Solara server in this process, so that stopping the one stops the other on every system."""
    if find_spec("solara") is None:
        raise InputError('The teaching page needs Solara. In the checkout, run: pip install ".[explore]"')
    host = host.removeprefix("[").removesuffix("]")
    _require_free(host, port)
    os.environ[COUNTRY] = "" if country is None else read_rates(country=country, year=date.today().year).name
    url = f"http://{_with_port(_OWN_ADDRESS.get(host, host), port)}"
    print(f"The teaching page will be at {url} in a moment. Stop it with Ctrl-C.", flush=True)
    options = ["--host", host, "--port", str(port), "--production", "--no-check-version"]
    options.append("--open" if open_browser else "--no-open")
    os.environ.update(SOLARA_TELEMETRY_MIXPANEL_ENABLE="false", SOLARA_THEME_SHOW_BANNER="false")
    warnings.filterwarnings("ignore", "Cookies with samesite")  # it concerns pages inside a frame
    from solara.__main__ import cli  # it reads those settings when it is imported

    with _in_place_of_solaras(url):
        cli.main(["run", "experiments.explore.app", *options], standalone_mode=False)
    return 0


def _with_port(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _require_free(host: str, port: int) -> None:
    """Refuse a place where the server could not listen. A name can stand for addresses of both IPv4 and IPv6."""
    opening = f"Cannot listen on {_with_port(host, port)}"
    other_host = "Give --host an address of this machine, such as 127.0.0.1 or ::1."
    try:
        found = socket.getaddrinfo(host or None, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE)
    except (socket.gaierror, UnicodeError):
        raise InputError(f"{opening}: there is no such host. {other_host}") from None
    failures = []
    for family, *_, address in found:
        try:
            socket.create_server(address, family=family).close()
        except OSError as error:
            failures.append(f"{opening}: {os.strerror(error.errno or 0)}.")
            if error.errno in (errno.EADDRINUSE, errno.EACCES):
                raise InputError(f"{failures[-1]} Choose another --port.") from None
    if len(failures) == len(found):
        raise InputError(f"{failures[0]} {other_host}")


@contextmanager
def _in_place_of_solaras(url: str) -> Iterator[None]:
    """Solara prints and opens a URL of its own making, in which an IPv6 address lacks its brackets."""
    open_page = webbrowser.open
    webbrowser.open = lambda *_, **__: open_page(url)
    try:
        with redirect_stdout(StringIO()):  # its errors go to stderr
            yield
    finally:
        webbrowser.open = open_page
