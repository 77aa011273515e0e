"""Downloads, against a server on loopback. No test sees a real address."""

import hashlib
import http.server
import os
import stat
import threading

import pytest

from rtgo_jax import InputError, load
from rtgo_jax.files import catalog, download

CONTENT = b"2\n0 1\n1 0\n0 3\n3 0\n"


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        if self.server.requests <= self.server.busy:
            self.send_error(503)
            return
        body = {"good": CONTENT, "wrong": CONTENT[::-1], "cut": CONTENT[:5], "absent": b""}[self.server.mode]
        self.send_response(200 if body else 404)
        self.send_header("Content-Length", str(len(CONTENT) if body else 0))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        """Keep the output of the tests clean."""


@pytest.fixture
def server(monkeypatch):
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.mode, server.requests, server.busy = "good", 0, 0
        monkeypatch.setattr(download, "_PAUSES_SECONDS", (0, 0, 0))
        entry = catalog.lookup("nug12")._replace(
            url=f"http://127.0.0.1:{server.server_port}/nug12.dat", sha256=hashlib.sha256(CONTENT).hexdigest()
        )
        monkeypatch.setattr(catalog, "find", lambda name: entry)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("RTGO_OFFLINE", "0")
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        yield server
        server.shutdown()
        thread.join()


def cached(tmp_path):
    return [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


def test_a_download_is_kept_and_a_damaged_copy_is_replaced(server, tmp_path):
    assert load("nug12").distance[0, 1] == load("nug12").distance[0, 1] == 3
    assert server.requests == 1
    (path,) = cached(tmp_path)
    path.write_bytes(CONTENT.replace(b"3", b"4"))
    assert load("nug12").distance[0, 1] == 3
    assert (server.requests, path.read_bytes()) == (2, CONTENT)


@pytest.mark.parametrize(
    ("mode", "message"), [("wrong", "checksum"), ("cut", "download of"), ("absent", "404")]
)
def test_a_failed_download_leaves_nothing(server, tmp_path, mode, message):
    server.mode = mode
    with pytest.raises(InputError, match=message):
        load("nug12")
    assert cached(tmp_path) == []


def test_offline_the_error_says_which_file_to_put_where(server, monkeypatch):
    monkeypatch.setenv("RTGO_OFFLINE", "1")
    with pytest.raises(InputError, match=r"Fetch http.*save it as .*qaplib.nug12\.dat.*RTGO_DATA"):
        load("nug12")
    assert server.requests == 0


@pytest.mark.parametrize("place", ["nug12.dat", "qaplib/nug12.dat"])
def test_the_data_folder_comes_first(server, tmp_path, write, monkeypatch, place):
    (tmp_path / "qaplib").mkdir()
    write(CONTENT.replace(b"\n", b"\r\n"), place)
    monkeypatch.setenv("RTGO_DATA", str(tmp_path))
    assert (load("nug12").n, server.requests) == (2, 0)


def test_a_busy_server_is_asked_again_but_not_for_ever(server):
    server.busy = 6
    with pytest.raises(InputError, match="503"):
        load("nug12")
    assert server.requests == 4
    assert (load("nug12").n, server.requests) == (2, 7)


@pytest.mark.parametrize(("mode", "requests"), [("absent", 1), ("wrong", 1), ("cut", 4)])
def test_only_a_passing_fault_is_tried_again(server, mode, requests):
    server.mode = mode
    with pytest.raises(InputError):
        load("nug12")
    assert server.requests == requests


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX modes")
@pytest.mark.parametrize(("umask", "mode"), [(0o022, 0o644), (0o002, 0o664), (0o077, 0o600)])
def test_a_download_takes_the_umask_so_a_cache_can_be_shared(server, tmp_path, umask, mode):
    before = os.umask(umask)
    try:
        load("nug12")
    finally:
        os.umask(before)
    assert [stat.S_IMODE(path.stat().st_mode) for path in cached(tmp_path)] == [mode]
