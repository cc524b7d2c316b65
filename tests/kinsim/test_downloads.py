"""The UN's files come from a server on loopback, which can fail in the usual ways."""

import os
import socket
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from kinsim import InputError
from kinsim.readers.united_nations import download
from tests.support import shared

LARGEST = "mx5dt.rda"


@pytest.fixture
def server(monkeypatch):
    """Its `fault` touches the largest file, and `asked` lists the files that were requested."""
    folder = shared("data/un-wpp2024")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path.rpartition("/")[2]
            content, fault = (folder / name).read_bytes(), serving.fault if name == LARGEST else None
            serving.asked.append(name)
            self.send_response(404 if fault == "missing" else 200)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write({"cut": content[:1000], "changed": content[::-1], "missing": b""}.get(fault, content))

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as serving:
        serving.fault, serving.asked, serving.address = None, [], f"http://127.0.0.1:{serving.server_port}/data/"
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=serving.serve_forever, args=[0.01], daemon=True).start()
        yield serving
        serving.shutdown()


@pytest.mark.parametrize(
    ("fault", "message"),
    [("cut", "the connection failed|wrong checksum"), ("changed", "wrong checksum"), ("missing", "answered 404")],
)
def test_a_failed_download_is_never_kept_and_the_next_run_goes_on(server, tmp_path, fault, message):
    server.fault = fault
    with pytest.raises(InputError, match=message):
        download._fetch(tmp_path, server.address)
    kept = {path.name for path in tmp_path.iterdir()}
    assert kept < download.CHECKSUMS.keys() - {LARGEST}

    server.fault, server.asked = None, []
    download._fetch(tmp_path, server.address)
    assert set(server.asked) == download.CHECKSUMS.keys() - kept
    assert (tmp_path / LARGEST).read_bytes() == shared(f"data/un-wpp2024/{LARGEST}").read_bytes()


def test_without_a_network_the_error_gives_the_address_and_the_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.socket() as deaf:  # it holds a port, and does not listen
        deaf.bind(("127.0.0.1", 0))
        address = f"http://127.0.0.1:{deaf.getsockname()[1]}/"
        with pytest.raises(InputError) as error:
            download._fetch(tmp_path / "cache", address)
    assert all(part in str(error.value) for part in (address, str(tmp_path / "cache"), *download.CHECKSUMS))


def test_a_damaged_file_in_the_cache_is_fetched_again(server, tmp_path):
    download._fetch(tmp_path, server.address)
    (tmp_path / LARGEST).write_bytes(b"half of it")
    server.asked = []
    download._fetch(tmp_path, server.address)
    assert server.asked == [LARGEST]


def test_a_read_only_cache_is_used_if_it_is_whole_and_is_never_changed(server, tmp_path, monkeypatch):
    figures = download.prospects()
    monkeypatch.setattr(download, "_as_arrays", lambda _: figures)
    whole, empty = tmp_path / "whole", tmp_path / "empty"
    download._fetch(whole, server.address)
    empty.mkdir(mode=0o555)
    whole.chmod(0o555)
    server.asked = []
    assert download._prospects(whole, server.address) is figures
    assert {path.name for path in whole.iterdir()} == download.CHECKSUMS.keys()
    with pytest.raises(InputError, match=r"read-only.*KINSIM_DATA_DIR"):
        download._prospects(empty, server.address)
    assert server.asked == []


@pytest.mark.parametrize("kept_share", [0, 0.5])
def test_damaged_arrays_are_made_anew(server, tmp_path, monkeypatch, kept_share):
    figures, open_anew = download.prospects(), download._prospects.__wrapped__
    monkeypatch.setattr(download, "_as_arrays", lambda _: figures)
    open_anew(tmp_path, server.address)
    (arrays,) = tmp_path.glob("*.npz")
    arrays.write_bytes(arrays.read_bytes()[: int(kept_share * arrays.stat().st_size)])
    assert open_anew(tmp_path, server.address) is figures
    reopened = open_anew(tmp_path, server.address)
    assert reopened is not figures
    assert (reopened.death_rates == figures.death_rates).all()


@pytest.mark.long
def test_two_first_runs_at_once_both_succeed(server, tmp_path):
    environment = os.environ | {"KINSIM_DATA_DIR": str(tmp_path / "cache"), "KINSIM_DATA_URL": server.address}
    command = [sys.executable, "-c", "import kinsim; print(kinsim.read_rates(country='Italy', year=2000).tfr)"]
    with (
        subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as one,
        subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as other,
    ):
        printed = [run.communicate()[0] for run in (one, other)]
    assert printed[0] == printed[1]
    assert 1.2 < float(printed[0]) < 1.3
    assert len(list((tmp_path / "cache").iterdir())) == len(download.CHECKSUMS) + 1
