import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from skfd.datasets import _download, _skab, _tennessee_eastman, load_tennessee_eastman
from skfd.datasets._download import Source, locate

NAME = "logs/a.csv"
CONTENT = b"1.5 " * 52 + b"\n"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        if self.server.stalls:
            self.server.finished.wait()
            return
        self.send_response(self.server.status)
        self.send_header("Content-Length", str(len(self.server.content) + self.server.withheld))
        self.end_headers()
        self.wfile.write(self.server.content)

    def log_message(self, *args):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A source on loopback, with an empty cache and no SKFD_DATA."""
    checksums = dict.fromkeys([NAME, "d01.dat"], hashlib.sha256(CONTENT).hexdigest())
    monkeypatch.setattr(_download, "_checksums", lambda source: checksums)
    monkeypatch.delenv("SKFD_DATA", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        vars(server).update(requests=[], status=200, content=CONTENT, withheld=0, stalls=False)
        server.finished = threading.Event()
        server.source = Source("rig", f"http://127.0.0.1:{server.server_port}/")
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.finished.set()
        server.shutdown()


def files_in(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


def test_a_file_is_downloaded_once(server, tmp_path):
    cached = tmp_path / "cache/skfd/rig" / NAME
    for download in (True, True, False):
        assert locate(server.source, [NAME], None, download) == [cached]
    assert server.requests == ["/logs/a.csv"]
    assert files_in(tmp_path) == [cached]
    assert cached.read_bytes() == CONTENT


def test_a_loader_downloads_only_what_it_needs(server, monkeypatch):
    monkeypatch.setattr(_tennessee_eastman, "_SOURCE", server.source)
    X, _ = load_tennessee_eastman(faults=[1])
    assert X.to_numpy().tolist() == [[1.5] * 52]
    assert server.requests == ["/d01.dat"]


def test_line_endings_do_not_matter(server):
    server.content = CONTENT.replace(b"\n", b"\r\n")
    assert locate(server.source, [NAME], None, True)[0].read_bytes() == server.content


@pytest.mark.parametrize("home", ["new", "new/rig"])
def test_downloads_go_to_data_home(server, tmp_path, home):
    locate(server.source, [NAME], tmp_path / home, True)
    assert files_in(tmp_path) == [tmp_path / "new/rig" / NAME]


@pytest.mark.parametrize("read_only", [False, True])
def test_skfd_data_and_read_only_folders_are_not_written_to(
    server, tmp_path, monkeypatch, read_only
):
    home = tmp_path / "data"
    home.mkdir(mode=0o555 if read_only else 0o755)
    monkeypatch.setenv("SKFD_DATA", str(home))
    locate(server.source, [NAME], home if read_only else None, True)
    assert not list(home.iterdir())
    assert files_in(tmp_path) == [tmp_path / "cache/skfd/rig" / NAME]


def test_download_can_be_turned_off(server):
    with pytest.raises(FileNotFoundError, match="a.csv is not in .*download=True"):
        locate(server.source, [NAME], None, False)
    assert not server.requests


@pytest.mark.parametrize(
    ("trouble", "message"),
    [
        ({"status": 404}, "Could not download .*404"),
        ({"content": b"changed"}, "checksum"),
        ({"withheld": 10}, "Could not download .*IncompleteRead"),
        ({"stalls": True}, "Could not download .*timed out"),
    ],
)
def test_a_failed_download_leaves_nothing(server, tmp_path, monkeypatch, trouble, message):
    vars(server).update(trouble)
    if server.stalls:
        monkeypatch.setattr(_download, "_TIMEOUT_SECONDS", 0.05)
    with pytest.raises(OSError, match=message):
        locate(server.source, [NAME], None, True)
    assert not files_in(tmp_path)


def test_a_failed_write_leaves_nothing(server, tmp_path, monkeypatch):
    def fill_the_disk(path, content):
        path.write_text("1.5")
        raise OSError("No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(OSError, match="Could not save .*No space left"):
        locate(server.source, [NAME], None, True)
    assert not files_in(tmp_path)


@pytest.mark.parametrize(("module", "n_files"), [(_skab, 35), (_tennessee_eastman, 44)])
def test_checksums_match_the_public_files(public_data, module, n_files):
    checksums = _download._checksums(module._SOURCE)
    assert len(checksums) == n_files
    for name, checksum in checksums.items():
        content = (public_data / module._SOURCE.folder / name).read_bytes()
        assert _download._sha256(content) == checksum, name
