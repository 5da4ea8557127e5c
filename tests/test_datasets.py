import hashlib
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pooch
import pytest

from mne_spiked import datasets

CONTENT = b"a small recording"
SHA256 = hashlib.sha256(CONTENT).hexdigest()
REGISTRY = Path(datasets.__file__).with_suffix(".txt").read_text().splitlines()
PUBLIC_FILES = [line.split()[0] for line in REGISTRY if not line.startswith("#")]


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        self.send_response(404 if "gone" in self.path else 200)
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        self.wfile.write(CONTENT)

    def log_message(self, *args):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path, tmp_path_factory):
    """Replace every public address by one on loopback, and both data folders."""
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests = []
        url = f"http://127.0.0.1:{server.server_port}"
        names = ["a.fif", "gone.fif", "b.bin", "b.txt", "c/d/one.mgz", "c/d/e/two.xfm"]
        lines = [f"{name} {SHA256} {url}/x/{name}" for name in names]
        lines += [f"other.fif {'0' * 64} {url}/x/a.fif"]
        lines += [f"renamed.fif {SHA256} {url}/x/test.fif"]
        server.registry = tmp_path_factory.mktemp("server") / "registry.txt"
        server.registry.write_text("\n".join(lines))
        # The one patch of the package: it stands in for the public servers.
        monkeypatch.setattr(datasets, "_REGISTRY", server.registry)
        monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
        monkeypatch.setenv("MNE_SPIKED_DATA", str(tmp_path / "data"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        yield server
        server.shutdown()
        thread.join()


def test_a_file_is_downloaded_once(server, tmp_path):
    path = datasets.fetch("a.fif")
    assert path == (tmp_path / "data" / "a.fif").resolve()
    assert path.read_bytes() == CONTENT
    assert datasets.fetch("a.fif", download=False).samefile(datasets.fetch("a.fif"))
    assert server.requests == ["/x/a.fif"]


def test_a_file_can_have_another_name_at_its_source(server):
    with pytest.raises(FileNotFoundError, match=r"/test\.fif and put .* as renamed"):
        datasets.fetch("renamed.fif", download=False)
    assert datasets.fetch("renamed.fif").name == "renamed.fif"
    assert server.requests == ["/x/test.fif"]


def test_a_header_comes_with_its_data(server):
    assert datasets.fetch("b.bin").with_suffix(".txt").is_file()


def test_a_folder_comes_with_all_its_files(server, tmp_path):
    folder = datasets.fetch("c")
    assert folder.samefile(tmp_path / "data" / "c")
    assert (folder / "d" / "e" / "two.xfm").read_bytes() == CONTENT
    assert datasets.fetch("c", download=False).samefile(folder)
    assert server.requests == ["/x/c/d/one.mgz", "/x/c/d/e/two.xfm"]


def test_a_folder_is_completed_where_it_lies(server, monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        patch.delenv("MNE_SPIKED_DATA")
        missing = datasets.fetch("c") / "d" / "e" / "two.xfm"
    missing.unlink()
    with pytest.raises(FileNotFoundError, match=r"two\.xfm has not been downloaded"):
        datasets.fetch("c", download=False)
    assert datasets.fetch("c").samefile(tmp_path / "cache" / "c")
    assert missing.is_file()


def test_the_cache_is_the_default_and_is_always_searched(server, monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        patch.delenv("MNE_SPIKED_DATA")
        path = datasets.fetch("a.fif")
    assert path.parent.samefile(tmp_path / "cache")
    assert datasets.fetch("a.fif", download=False).samefile(path)


def test_an_unwritable_folder_falls_back_to_the_cache(server, tmp_path):
    # A file in the folder's place stops even a superuser.
    (tmp_path / "data").touch()
    assert datasets.fetch("a.fif").parent.samefile(tmp_path / "cache")


def test_no_writable_folder(server, tmp_path):
    (tmp_path / "data").touch()
    (tmp_path / "cache").touch()
    with pytest.raises(FileNotFoundError, match="no data folder can be written"):
        datasets.fetch("a.fif")


def test_without_download_nothing_is_requested_or_written(server, tmp_path):
    with pytest.raises(FileNotFoundError, match="MNE_SPIKED_DATA") as error:
        datasets.fetch("a.fif", download=False)
    assert f"put it in {tmp_path / 'data'}" in str(error.value)
    assert not server.requests
    assert not list(tmp_path.iterdir())


def test_a_download_with_a_wrong_hash_is_discarded(server, tmp_path):
    with pytest.raises(OSError, match="wrong SHA-256"):
        datasets.fetch("other.fif")
    assert not list((tmp_path / "data").iterdir())


def test_a_damaged_file_is_reported_and_left_alone(server):
    path = datasets.fetch("a.fif")
    path.write_bytes(CONTENT[:5])
    with pytest.raises(OSError, match=r"damaged.*Delete it"):
        datasets.fetch("a.fif")
    assert path.read_bytes() == CONTENT[:5]


def test_a_missing_address(server):
    with pytest.raises(FileNotFoundError, match=r"could not be downloaded.*put it in"):
        datasets.fetch("gone.fif")


def test_a_dead_server(server, tmp_path):
    with socket.socket() as closed:
        # Bound, so that the port is ours, but not listening.
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}"
        server.registry.write_text(f"a.fif {SHA256} {url}/x/a.fif")
        with pytest.raises(FileNotFoundError, match="could not be downloaded") as error:
            datasets.fetch("a.fif")
    assert f"Get it from {url}/x/a.fif and put it in {tmp_path}" in str(error.value)


@pytest.mark.parametrize("name", ["../a.fif", "", None])
def test_an_unknown_name_lists_the_known_ones(server, name):
    with pytest.raises(ValueError, match=r"Choose one of a\.fif"):
        datasets.fetch(name)


@pytest.mark.parametrize("name", PUBLIC_FILES)
def test_hashes_match_the_public_files(data_path, name):
    if not (data_path / name).is_file():
        pytest.skip(f"{name} is not in MNE_SPIKED_DATA")
    top = name.partition("/")[0]
    assert datasets.fetch(top, download=False) == data_path / top
