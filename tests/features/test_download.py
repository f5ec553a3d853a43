"""The hub's real client, against a hub on this machine, in a process with a user's defaults."""

import hashlib
import http.server
import os
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

import pytest

PIECE = bytes(1 << 20)
FETCH = """
from fractalseg.errors import InputError
from fractalseg.features.pretrained.weights import fetch_weights
try:
    for download in fetch_weights():
        pass
except InputError as error:
    print(error)
"""
CANCEL = """
import threading
from fractalseg.features.pretrained.weights import fetch_weights
downloads = fetch_weights()
print(next(download.share for download in downloads if download.share), flush=True)
downloads.close()
print(flush=True)
for thread in threading.enumerate():
    if thread.name == "fractalseg-download":
        thread.join()
"""


class Hub(http.server.BaseHTTPRequestHandler):
    """It has one file of zeros, and offers it from Xet storage too, as the real hub does."""

    def log_message(self, *words):
        pass

    def do_HEAD(self):
        self.send_response(self.server.status if "/resolve/" in self.path else 403)
        self.send_header("Content-Length", str(self.server.pieces * len(PIECE)))
        self.send_header("X-Repo-Commit", "a" * 40)
        self.send_header("ETag", hashlib.sha256(PIECE).hexdigest())
        self.send_header("X-Xet-Hash", "1" * 64)
        self.send_header("X-Xet-Refresh-Route", f"{self.server.url}/token")
        self.end_headers()

    def do_GET(self):
        self.server.asked.append(self.path)
        self.do_HEAD()
        with suppress(ConnectionError):
            for piece in range(self.server.pieces):
                if piece == 15:
                    self.server.may_go_on.wait(60)
                self.wfile.write(PIECE)


@pytest.fixture
def hub(tmp_path):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Hub) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.status, server.pieces, server.asked, server.may_go_on = 200, 1, [], threading.Event()
        server.environment = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("HF_", "FRACTALSEG_")) and not name.upper().endswith("_PROXY")
        }
        server.environment |= {"HF_HOME": str(tmp_path), "HF_ENDPOINT": server.url}
        server.environment |= {"HF_HUB_DISABLE_TELEMETRY": "1"}
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def fetch(hub, **variables):
    command = [sys.executable, "-c", FETCH]
    return subprocess.check_output(command, env=hub.environment | variables, text=True)


def test_a_firewall_gives_the_way_by_hand(hub):
    hub.status = 403
    message = fetch(hub)
    assert ("could not be downloaded" in message, "FRACTALSEG_WEIGHTS" in message) == (True, True)


@pytest.mark.parametrize("scheme", ["socks5", "gopher"])
def test_a_proxy_that_the_client_cannot_use_gives_the_way_by_hand(hub, scheme):
    message = fetch(hub, ALL_PROXY=hub.url.replace("http", scheme))
    assert ("could not be downloaded" in message, "FRACTALSEG_WEIGHTS" in message) == (True, True)


def test_deleting_the_damaged_file_that_is_named_gets_it_again(hub):
    Path(fetch(hub).partition(" is damaged")[0]).unlink()
    fetch(hub)
    assert sum("/resolve/" in path for path in hub.asked) == 2


def test_progress_counts_once_and_cancelling_ends_the_download(hub, tmp_path):
    hub.pieces = 100
    command = [sys.executable, "-c", CANCEL]
    with subprocess.Popen(command, env=hub.environment, stdout=subprocess.PIPE) as client:
        share, _ = float(client.stdout.readline()), client.stdout.readline()
        hub.may_go_on.set()
    assert (client.returncode, 0 < share <= 0.15) == (0, True)
    assert list(tmp_path.rglob("*.safetensors")) == []
