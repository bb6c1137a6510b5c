"""Who is calling, and whether the station may listen where it is told to."""

import ssl

from metrology.errors import InputError, Refused
from station.address import is_loopback, split_address
from station.api.tokens import Caller, Role, Tokens
from station.config import StationFile

HOW_TO_SECURE = """Either:
  1. name a certificate and its key in the station file ([api] tls_certificate, tls_key), and make a token with
     `station token create NAME --role operator` (or accept client certificates: [api] client_ca); or
  2. pass --insecure, which lets anyone on the network read the traffic and, without tokens, run the station."""


class Access:
    def __init__(self, config: StationFile, *, insecure: bool) -> None:
        api = self._api = config.api
        self._tokens = Tokens(config.data_dir)
        self._needs_credentials = bool(api.client_ca or self._tokens.are_in_use)
        self.tls = self._load_tls()
        is_secured = self.tls and (api.client_ca or self._tokens.callers())
        for address in filter(None, (api.listen, api.http)):
            if not (is_loopback(split_address(address)[0]) or is_secured or insecure):
                raise InputError(
                    f"{address} is not loopback, so it needs TLS and credentials. {HOW_TO_SECURE}"
                )

    def identify(self, authorization: str, common_name: str) -> Caller:
        """`common_name` is that of a client certificate which TLS has verified, or empty."""
        # Latched, so that losing the tokens' folder never opens a running station.
        self._needs_credentials = self._needs_credentials or self._tokens.are_in_use
        if not self._needs_credentials:
            return Caller("anonymous", Role.ENGINEER)
        scheme, _, token = authorization.partition(" ")
        if scheme.lower() == "bearer" and (caller := self._tokens.find(token.strip())):
            return caller
        if not authorization and common_name in self._api.certificate_roles:
            return Caller(common_name, Role(self._api.certificate_roles[common_name]))
        if common_name and not authorization:
            problem = f"The certificate of {common_name!r} has no role."
            raise Refused("UNAUTHENTICATED", problem, "Name it in [api] certificate_roles, or send a token.")
        problem = "The token is unknown or revoked." if authorization else "This station needs credentials."
        raise Refused(
            "UNAUTHENTICATED",
            problem,
            "Send `authorization: Bearer TOKEN`; `station token create` makes one.",
        )

    def _load_tls(self) -> ssl.SSLContext | None:
        api = self._api
        if not (api.tls_certificate and api.tls_key):
            return None
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        try:
            # The empty password makes an encrypted key an error, in place of a prompt that nobody sees.
            context.load_cert_chain(api.tls_certificate, api.tls_key, password="")
            if api.client_ca:
                context.load_verify_locations(api.client_ca)
                context.verify_mode = ssl.CERT_REQUIRED
        except OSError as error:
            files = ", ".join(str(path) for path in (api.tls_certificate, api.tls_key, api.client_ca) if path)
            raise InputError(
                f"api: cannot load {files}: {error.strerror}; allowed: matching, unencrypted PEM files"
            ) from error
        return context
