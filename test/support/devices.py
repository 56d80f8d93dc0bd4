"""An OpenWrt radio's web server on loopback, answering as uhttpd and rpcd do."""

import json
import secrets
import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

USER, PASSWORD = "relay", 's3cret: pa$$"word'
MACS = "00:30:1A:4E:BB:01", "00:30:1A:4E:BB:02"


class OpenWrt:
    """`peers` has each row of its station table. Those in `heard` get a packet before each poll."""

    def __init__(self, folder, certificate=None):
        self.peers = {
            mac: {"mac": mac, "signal": -60, "signal_avg": -50, "noise": -92, "inactive": 10}
            | {"rx": {"packets": 7}}
            for mac in MACS
        }
        self.heard, self.sessions, self.requests = set(MACS), set(), []
        self.reply = None  # A status and a body, in place of ubus's answer.
        self.info = {"mode": "Mesh Point", "channel": 36, "frequency": 5180}  # None: not allowed.
        self.login_file = folder / "radio.login"
        self.login_file.write_text(f"{USER}:{PASSWORD}\n")
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.radio = self
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(*certificate)
            self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        scheme = "https" if certificate else "http"
        self.url = f"{scheme}://127.0.0.1:{self._server.server_port}/ubus"
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def link(self, number=1, **more):
        """The settings of one link, without its prefix."""
        values = {"driver": "ubus", "address": self.url, "interface": "wlan0"}
        return values | {"peer": MACS[number - 1], "login_file": str(self.login_file), **more}

    def settings(self):
        return {f"link_{n}.{name}": v for n in (1, 2) for name, v in self.link(n).items()}

    def hear(self, number, snr_db):
        """A frame arrives from one terminal."""
        row = self.peers[MACS[number - 1]]
        row["signal"] = round(row["noise"] + snr_db)
        row["rx"]["packets"] += 1

    def answer(self, session, path, method, arguments):
        self.requests.append((path, method))
        if (path, method) == ("session", "login"):
            if arguments != {"username": USER, "password": PASSWORD}:
                return {"result": [6]}
            self.sessions.add(session := secrets.token_hex(16))
            return {"result": [0, {"ubus_rpc_session": session, "timeout": 300}]}
        if session not in self.sessions:
            return {"error": {"code": -32002, "message": "Access denied"}}
        if arguments != {"device": "wlan0"}:
            return {"result": [4]}
        if method == "info":
            return {"result": [6] if self.info is None else [0, self.info]}
        for mac in self.heard:
            self.peers[mac]["rx"]["packets"] += 1
        return {"result": [0, {"results": list(self.peers.values())}]}


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_POST(self):
        radio = self.server.radio
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        answer = {"jsonrpc": "2.0", "id": request["id"], **radio.answer(*request["params"])}
        status, body = radio.reply or (200, json.dumps(answer).encode())
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)
        self.close_connection = len(radio.requests) % 5 == 0  # Unannounced, as after a time-out.

    def log_message(self, *_):
        pass
