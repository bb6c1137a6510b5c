"""Generates docs/api.md from the protos' comments and the role table. With --check, fails if it is stale."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from google.protobuf.descriptor_pb2 import (
    DescriptorProto,
    FieldDescriptorProto,
    FileDescriptorProto,
    FileDescriptorSet,
)

from station.api.methods import METHODS

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "api.md"
PACKAGE = ".station.v1."

INTRODUCTION = """# API reference

<!-- Generated from protos/ by `python tools/generate_api_reference.py`. -->

The service is `station.v1.StationService`. Over HTTP each method is `POST /v1/METHOD`, with the same fields as JSON.
[integration.md](integration.md) is the guide and lists every reason. A method is open to its role and to those
above it: viewer, then operator, then engineer ([access.md](access.md)).
"""


def read_protos() -> list[FileDescriptorProto]:
    names = sorted(f"station/v1/{path.name}" for path in (ROOT / "protos/station/v1").glob("*.proto"))
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "protos.binpb")
        protoc = [sys.executable, "-m", "grpc_tools.protoc", f"-I{ROOT / 'protos'}", "--include_source_info"]
        subprocess.run([*protoc, f"--descriptor_set_out={out}", *names], check=True)
        return sorted(FileDescriptorSet.FromString(out.read_bytes()).file, key=lambda file: file.name)


def comments_of(file: FileDescriptorProto) -> dict[tuple[int, ...], str]:
    """By path: the field numbers and indexes that lead from the file's descriptor to the element."""
    return {
        tuple(location.path): " ".join(location.leading_comments.split()).replace("|", r"\|")
        for location in file.source_code_info.location
    }


def method_rows(file: FileDescriptorProto) -> Iterator[str]:
    comments = comments_of(file)
    for number, service in enumerate(file.service):
        for index, method in enumerate(service.method):
            role = METHODS[method.name].role if method.name in METHODS else "nobody"
            response = "stream of " * method.server_streaming + link(method.output_type, "response")
            comment = comments[file.SERVICE_FIELD_NUMBER, number, service.METHOD_FIELD_NUMBER, index]
            yield row(f"`{method.name}`", role, f"{link(method.input_type, 'request')}, {response}", comment)


def type_sections(file: FileDescriptorProto) -> Iterator[str]:
    comments = comments_of(file)
    for number, message in enumerate(file.message_type):
        path = (file.MESSAGE_TYPE_FIELD_NUMBER, number)
        yield f"\n### {message.name}\n\n{comments[path]}"
        if message.field:
            yield header("Field", "Type", "Meaning")
        for index, field in enumerate(message.field):
            comment = comments[*path, message.FIELD_FIELD_NUMBER, index]
            yield row(f"`{field.name}`", field_type(message, field), comment)
        for index, oneof in enumerate(message.oneof_decl):
            # An `optional` field is a oneof of its own, which has no comment.
            if comment := comments.get((*path, message.ONEOF_DECL_FIELD_NUMBER, index)):
                yield f"\n`{oneof.name}`: {comment}"
    for number, enum in enumerate(file.enum_type):
        path = (file.ENUM_TYPE_FIELD_NUMBER, number)
        yield f"\n### {enum.name}\n\n{comments[path]}"
        yield header("Value", "Meaning")
        for index, value in enumerate(enum.value):
            yield row(f"`{value.name}`", comments[*path, enum.VALUE_FIELD_NUMBER, index])


def field_type(message: DescriptorProto, field: FieldDescriptorProto) -> str:
    for entry in message.nested_type:
        if entry.options.map_entry and field.type_name.endswith(f".{entry.name}"):
            return "map from {} to {}".format(*(field_type(entry, part) for part in entry.field))
    name = link(field.type_name) if field.type_name else field.Type.Name(field.type)[len("TYPE_") :].lower()
    if field.proto3_optional:
        return f"optional {name}"
    if field.HasField("oneof_index"):
        return f"{name}, one of `{message.oneof_decl[field.oneof_index].name}`"
    return f"repeated {name}" if field.label == field.LABEL_REPEATED else name


def link(type_name: str, text: str = "") -> str:
    name = type_name.rpartition(".")[2]
    return f"[{text or name}](#{name.lower()})" if type_name.startswith(PACKAGE) else name


def row(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


def header(*cells: str) -> str:
    return f"\n{row(*cells)}\n|{'---|' * len(cells)}"


def generate() -> str:
    files = read_protos()
    lines = [INTRODUCTION, "## Methods", header("Method", "Role", "Messages", "Does")]
    lines += [line for file in files for line in method_rows(file)]
    for file in files:
        if file.message_type or file.enum_type:
            lines += [f"\n## {Path(file.name).name}", *type_sections(file)]
    return "\n".join(lines) + "\n"


def main() -> None:
    text = generate()
    if "--check" not in sys.argv:
        PAGE.write_text(text, encoding="utf-8", newline="\n")
    elif not PAGE.exists() or PAGE.read_text(encoding="utf-8") != text:
        sys.exit("docs/api.md is stale. Run `python tools/generate_api_reference.py`.")


if __name__ == "__main__":
    main()
