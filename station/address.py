"""HOST:PORT addresses."""

import ipaddress

from metrology.errors import InputError

DEFAULT_ADDRESS = "127.0.0.1:50051"


def split_address(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    bare_ipv6 = ":" in host and not (host.startswith("[") and host.endswith("]"))
    if not host or bare_ipv6 or "/" in host or not port.isdecimal() or int(port) > 65_535:
        raise InputError(
            f"{address!r} is no address; write HOST:PORT, such as {DEFAULT_ADDRESS} or [::1]:50051"
        )
    return host.strip("[]"), int(port)


def join_address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
