"""OpenWrt radios, Doodle Labs' among them: `iwinfo assoclist`, as JSON-RPC over HTTP."""

import http.client
import json
import math
import ssl
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from los_relay_search.errors import InputError
from los_relay_search.radios.driver import Peer, RadioError, StationTable
from los_relay_search.settings.links import LinkOptions
from los_relay_search.textfile import read_text

_NO_SESSION = "0" * 32
_TIMEOUT_S = 2.0
_LARGEST_ANSWER_BYTES, _LARGEST_FILE_BYTES = 1_000_000, 100_000
_NOT_FOUND, _NO_OBJECT = 4, -32000
_DENIED = (6, -32001, -32002)  # By rpcd; and by uhttpd, for a session that has expired too.
_NOT_UBUS = "does not answer as ubus does; the radio needs uhttpd-mod-ubus"
_NO_INFO = "without `iwinfo info` a downed interface looks like a shadow; allow it in rpcd's ACLs"


class Ubus(StationTable):
    """Logs in, and again if the radio forgets the session.

    No message repeats the login, the session or anything that the radio has sent.
    """

    def __init__(self, options: LinkOptions) -> None:
        super().__init__(options)
        self._login = _read_login(Path(options.login_file).expanduser())
        self._certificate = _read_certificate(options.certificate_file)
        self._connection, self._path = _connection(
            options.address, is_pinned=bool(self._certificate)
        )
        self._session = ""
        self._has_info: bool | None = None  # Asked at once, to warn before a flight needs it.

    def close(self) -> None:
        """Do as `Driver.close`."""
        self._connection.close()

    def _snr_db(self, signal_dbm: float, noise_dbm: float | None) -> float:
        snr_db = super()._snr_db(signal_dbm, noise_dbm)
        if not self._has_info:
            self.caution = self.caution or _NO_INFO
        return snr_db

    def _look_up(self) -> Peer | None:
        address, interface = self.options.address, self.options.interface
        query = "iwinfo", "assoclist", {"device": interface}
        status, answer = self._call(self._session, *query) if self._session else (_DENIED[0], {})
        if status in _DENIED:
            self._session = self._log_in()
            status, answer = self._call(self._session, *query)
        if status in _DENIED:
            raise RadioError(f"{address} does not let this user call iwinfo; see its rpcd ACLs")
        if status == _NOT_FOUND:
            raise RadioError(f"{address} has no wireless interface {interface!r}")
        if status == _NO_OBJECT:
            raise RadioError(f"{address} has no iwinfo; install rpcd-mod-iwinfo on it")
        if status or not isinstance(rows := answer.get("results"), list):
            raise RadioError(f"{address} gave no list of peers (ubus status {status})")
        if not rows:
            self._check_is_up()
        elif self._has_info is None:
            self._info()
        for row in (row for row in rows if isinstance(row, dict)):
            if str(row.get("mac")).lower() == self._peer_mac:
                return _peer(row)
        return None

    def _check_is_up(self) -> None:
        """An interface that is down has an empty table too, but no channel."""
        if (info := self._info()) is None:
            raise RadioError(_NO_INFO)
        # A client has no channel while it looks for its access point, which is a true shadow.
        if not (info.get("channel") or info.get("frequency") or info.get("mode") == "Client"):
            address, interface = self.options.address, self.options.interface
            raise RadioError(f"{interface} on {address} is down; run `wifi up` on the radio")

    def _info(self) -> dict[str, Any] | None:
        device = {"device": self.options.interface}
        status, info = self._call(self._session, "iwinfo", "info", device)
        self._has_info = not status
        return None if status else info

    def _log_in(self) -> str:
        status, answer = self._call(_NO_SESSION, "session", "login", self._login)
        if status or not isinstance(session := answer.get("ubus_rpc_session"), str):
            raise RadioError(
                f"{self.options.address} refused the login in {self.options.login_file}"
            )
        return session

    def _call(self, *parameters: object) -> tuple[int, dict[str, Any]]:
        """Return ubus's status or JSON-RPC's error code, and the answer."""
        request = {"jsonrpc": "2.0", "id": 1, "method": "call", "params": parameters}
        body = self._post(json.dumps(request).encode())
        try:
            reply = json.loads(body)
            status, *answers = [reply["error"]["code"]] if "error" in reply else reply["result"]
            return int(status), dict(*answers)
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
            raise RadioError(f"{self.options.address} {_NOT_UBUS}") from None

    def _post(self, request: bytes) -> bytes:
        connection, address = self._connection, self.options.address
        is_reused = connection.sock is not None
        try:
            if not is_reused:
                self._connect()
            connection.request("POST", self._path, request, {"Content-Type": "application/json"})
            response = connection.getresponse()
            body = response.read(_LARGEST_ANSWER_BYTES)
        except ssl.SSLCertVerificationError:
            connection.close()
            raise RadioError(
                f"{address} has a certificate of its own; set certificate_file"
            ) from None
        except (OSError, ValueError, http.client.HTTPException) as error:
            connection.close()
            if is_reused and not isinstance(error, TimeoutError):
                return self._post(request)  # The server ends a kept connection when it likes.
            cause = getattr(error, "strerror", None) or type(error).__name__
            raise RadioError(f"{address} does not answer: {cause}") from None
        if response.status != http.client.OK or not response.isclosed():
            connection.close()
            is_redirect = response.status // 100 == 3  # Never followed: the login would go along.
            raise RadioError(f"{address} {'redirects; try https://' if is_redirect else _NOT_UBUS}")
        return body

    def _connect(self) -> None:
        connection: Any = self._connection
        connection.connect()
        if self._certificate and connection.sock.getpeercert(binary_form=True) != self._certificate:
            connection.close()
            raise RadioError(
                f"{self.options.address} has another certificate than certificate_file"
            )


def _connection(address: str, *, is_pinned: bool) -> tuple[http.client.HTTPConnection, str]:
    """Make a connection that goes through no proxy, and return it with the path."""
    try:
        url = urlsplit(address)
        path = url.path if url.path.strip("/") else "/ubus"
        if url.hostname and url.scheme == "http" and not is_pinned:
            return http.client.HTTPConnection(url.hostname, url.port, _TIMEOUT_S), path
        if url.hostname and url.scheme == "https":
            context = ssl.create_default_context()
            if is_pinned:  # A radio's certificate names no address, so its bytes are compared.
                context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
            return http.client.HTTPSConnection(
                url.hostname, url.port, timeout=_TIMEOUT_S, context=context
            ), path
    except (ValueError, http.client.InvalidURL):
        pass
    scheme = "https" if is_pinned else "http"
    raise InputError(f"address {address!r} is no URL such as {scheme}://192.168.1.1/ubus")


def _read_login(path: Path) -> dict[str, str]:
    lines = [line for line in read_text(path, _LARGEST_FILE_BYTES).split("\n") if line.strip()]
    if len(lines) != 1 or ":" not in lines[0]:
        raise InputError(f"{path} must hold one line, USER:PASSWORD")
    user, _, password = lines[0].partition(":")
    return {"username": user.strip(), "password": password}


def _read_certificate(name: str) -> bytes:
    if not name:
        return b""
    text = read_text(Path(name).expanduser(), _LARGEST_FILE_BYTES)
    first = text[text.find(ssl.PEM_HEADER) :].partition(ssl.PEM_FOOTER)
    try:
        if certificate := ssl.PEM_cert_to_DER_cert(first[0] + first[1]):
            return certificate
    except ValueError:
        pass
    raise InputError(f"{name} holds no certificate as PEM")


def _peer(row: dict[str, Any]) -> Peer:
    received, inactive_ms = row.get("rx"), _number(row.get("inactive"))
    return Peer(
        _number(row.get("signal")),
        _number(row.get("noise")),
        _number(received.get("packets")) if isinstance(received, dict) else None,
        None if inactive_ms is None else inactive_ms / 1000,
    )


def _number(value: object) -> float | None:
    """Some firmwares give numbers as text."""
    try:
        return number if math.isfinite(number := float(str(value))) else None
    except ValueError:
        return None
