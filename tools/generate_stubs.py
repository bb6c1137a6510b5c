"""Generates station/v1 from the protos. With --check, fails if the committed stubs differ."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
STUBS = ROOT / "station" / "v1"


def generate() -> dict[str, str]:
    protos = sorted(f"station/v1/{path.name}" for path in (ROOT / "protos/station/v1").glob("*.proto"))
    plugins = {**os.environ, "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])}
    protoc = [sys.executable, "-m", "grpc_tools.protoc", f"-I{ROOT / 'protos'}"]
    with tempfile.TemporaryDirectory() as out:
        subprocess.run(
            [*protoc, f"--python_out={out}", f"--mypy_out=quiet:{out}", *protos], check=True, env=plugins
        )
        service = [f"--grpc_python_out={out}", f"--mypy_grpc_out=quiet:{out}", "station/v1/service.proto"]
        subprocess.run([*protoc, *service], check=True, env=plugins)
        files = {path.name: path.read_text(encoding="utf-8") for path in Path(out, "station/v1").iterdir()}
    return {**files, "__init__.py": '"""Generated from protos/ by `make stubs`."""\n'}


def main() -> None:
    fresh = generate()
    present = {path.name: path.read_text(encoding="utf-8") for path in STUBS.glob("*.py*")}
    stale = sorted(name for name in fresh.keys() | present.keys() if fresh.get(name) != present.get(name))
    if stale and "--check" in sys.argv:
        sys.exit(f"Stale stubs: {', '.join(stale)}. Run `make stubs`.")
    STUBS.mkdir(exist_ok=True)
    for name in stale:
        if name in fresh:
            (STUBS / name).write_text(fresh[name], encoding="utf-8", newline="\n")
        else:
            (STUBS / name).unlink()


if __name__ == "__main__":
    main()
