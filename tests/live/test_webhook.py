import hashlib
import hmac
import json
import os
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.environment import volstream, wait_for
from tests.live.running import digits, running, wait_for_levels
from volstream.streams.opening import LogSettings

SECRET = "a test secret"


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        accepted = self.path in self.server.alive
        self.server.posts.append((self.path, accepted, self.headers, body))
        self.send_response(204 if accepted else 503)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def receiver():
    with ThreadingHTTPServer(("127.0.0.1", 0), Receiver) as server:
        server.posts, server.alive = [], {"/good"}
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def test_a_dead_receiver_loses_nothing_and_blocks_nobody(sample, tmp_path, receiver):
    log, count = LogSettings(data=tmp_path / "data"), len(sample.days)
    urls = [
        f"--webhook=http://127.0.0.1:{receiver.server_port}/{path}" for path in ("good", "dead")
    ]
    run = (*sample.index, "--clock", "feed", "--data", log.data, *urls)
    environment = os.environ | {"VOLSTREAM_WEBHOOK_SECRET": SECRET}

    def posts(path, accepted=True):
        return [post[2:] for post in receiver.posts if post[:2] == (path, accepted)]

    volstream("feed", *sample.index, *sample.inputs(), "--data", log.data)
    with running(*run, env=environment):
        wait_for_levels(log, count)
        wait_for(lambda: len(posts("/good")) >= count and len(posts("/dead", False)) > 1, "posts")
    assert len({headers["Idempotency-Key"] for headers, _ in posts("/dead", False)}) == 1
    receiver.alive.add("/dead")
    with running(*run, env=environment):
        wait_for(lambda: len(posts("/dead")) >= count, "the receiver to catch up")
    sent = [
        (each["date"], each["level"]) for each in (json.loads(body) for _, body in posts("/dead"))
    ]
    assert sent == [row[:2] for row in digits(sample.levels)]
    for (headers, body), (day, _) in zip(posts("/dead"), sent, strict=True):
        signed = headers["Volstream-Timestamp"].encode() + b"." + body
        digest = hmac.new(SECRET.encode(), signed, hashlib.sha256).hexdigest()
        assert headers["Volstream-Signature"] == f"sha256={digest}"
        assert headers["Idempotency-Key"] == f"WRLDINDU/{day}/1"


def test_a_webhook_needs_a_secret(sample, tmp_path):
    hook = ("--webhook", "http://user:hunter2@127.0.0.1:1/", "--data", tmp_path)
    refusal = volstream("run", *sample.index, *hook, status=2).stderr
    assert "VOLSTREAM_WEBHOOK_SECRET" in refusal
    assert "hunter2" not in refusal
