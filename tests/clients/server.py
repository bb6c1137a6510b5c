"""A real `station serve` process on loopback, with TLS and tokens."""

import json
import os
import shutil
import subprocess
import sysconfig
from pathlib import Path

from station.client import Client
from tests.certificates import Authority

ROOT = Path(__file__).parents[2]
# With this environment's `station`, `python` and `buf` first.
ENVIRONMENT = os.environ | {
    "PATH": os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]]),
    "LC_ALL": "C.UTF-8",
    "no_proxy": ",".join(filter(None, ["127.0.0.1", "localhost", os.environ.get("no_proxy")])),
}


def tool(name):
    path = shutil.which(name, path=ENVIRONMENT["PATH"])
    assert path, f"{name} is not installed; docs/integration.md says what each client needs"
    return path


def shell(script, folder, **variables):
    """Runs commands from the manual, and returns what they print."""
    done = subprocess.run(
        [tool("bash"), "-ec", script],
        cwd=folder,
        env=ENVIRONMENT | variables,
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, f"{script}\n{done.stdout}\n{done.stderr}"
    return done.stdout


class Server:
    def __init__(self, folder):
        self._folder = folder
        self.address = "127.0.0.1:0"

    def __enter__(self):
        authority = Authority(self._folder / "tls")
        self.ca, self._pair = authority.certificate, authority.issue("station")
        self.tokens = {
            role: shell(f"station token create {role} --role {role} --data-dir data", self._folder).strip()
            for role in ("operator", "engineer")
        }
        self.start()
        self.client = Client(self.address, token=self.tokens["engineer"], ca=self.ca.read_bytes())
        return self

    def __exit__(self, *_):
        self.client.close()
        self.kill()

    def start(self):
        """On the same gRPC port as before, if any."""
        options = [
            "--simulate",
            "--json",
            "--data-dir",
            "data",
            "--listen",
            self.address,
            "--http",
            "127.0.0.1:0",
        ]
        tls = ["--tls-certificate", self._pair.certificate, "--tls-key", self._pair.key]
        log = self._folder / "serve.log"
        with log.open("ab") as stderr:
            self._process = subprocess.Popen(
                [tool("station"), "serve", *options, *tls],
                cwd=self._folder,
                stdout=subprocess.PIPE,
                stderr=stderr,
            )
        line = self._process.stdout.readline()
        assert line, log.read_text(encoding="utf-8")
        self.address, self.http_url = json.loads(line)["address"], json.loads(line)["http_url"]

    def kill(self):
        with self._process:
            self._process.kill()
