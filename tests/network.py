"""What stands between the service and its broker or storage, on loopback."""

import select
import socket
import ssl
import sys
import threading
from contextlib import AbstractContextManager, ExitStack, suppress
from pathlib import Path
from typing import Any

import fsspec
import redis

from tests.deployment import Program, Valkey, environment, free_port, until

_DENIED = b"<Error><Code>AccessDenied</Code><Message>Access Denied</Message></Error>"


class Relay(AbstractContextManager["Relay"]):
    """Passes connections on to `target`. As with a DNS name, open ones stay where they were."""

    def __init__(self, target: int, tls: ssl.SSLContext | None = None) -> None:
        self.target, self.silent, self.refuses_deletes, self.heard = target, False, False, b""
        self._tls, self._server = tls, socket.create_server(("127.0.0.1", 0))
        self.port = int(self._server.getsockname()[1])
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                threading.Thread(
                    target=self._serve, args=self._server.accept()[:1], daemon=True
                ).start()

    def _serve(self, near: socket.socket) -> None:
        with (
            suppress(OSError),
            self._tls.wrap_socket(near, server_side=True) if self._tls else near as own,
            socket.create_connection(("127.0.0.1", self.target)) as far,
        ):
            for side in (own, far):
                side.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._pass(own, far)

    def _pass(self, near: socket.socket, far: socket.socket) -> None:
        while True:
            for source in select.select([near, far], [], [])[0]:
                if not (data := source.recv(1 << 16)):
                    return
                if source is far:
                    near.sendall(data)
                    continue
                self.heard = self.heard or data
                if self.refuses_deletes and data.startswith(b"DELETE "):
                    near.sendall(
                        b"HTTP/1.1 403 Forbidden\r\nContent-Length: %d\r\n\r\n%s"
                        % (len(_DENIED), _DENIED)
                    )
                elif not self.silent:
                    far.sendall(data)

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()


class Replicated(ExitStack):
    """A primary and its replica behind one address."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._servers = [self.enter_context(Valkey(folder / name)).ready() for name in "ab"]
        self._relay = self.enter_context(Relay(self._servers[0].port))
        self.url = f"redis://127.0.0.1:{self._relay.port}/0"
        for server in self._servers:
            self._ask(server, "CONFIG", "SET", "repl-diskless-sync-delay", 0)
        self._ask(self._servers[1], "REPLICAOF", "127.0.0.1", self._servers[0].port)

    @staticmethod
    def _ask(server: Valkey, *command: object) -> Any:
        with redis.Redis.from_url(server.url) as connection:
            return connection.execute_command(*command)  # type: ignore[no-untyped-call]

    def fail_over(self) -> None:
        """The old primary becomes a replica, and keeps its clients."""
        old, new = self._servers
        until(lambda: self._ask(old, "INFO").get("slave0", {}).get("state") == "online")
        self._ask(old, "FAILOVER")
        until(lambda: self._ask(new, "INFO")["role"] == "master")
        self._relay.target, self._servers = new.port, [new, old]


class Bucket(ExitStack):
    """An S3 server behind a relay. `variables` lead a client to it."""

    url = "s3://radar/cofar"

    def __init__(self, folder: Path) -> None:
        super().__init__()
        port = free_port()
        command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
        server = self.enter_context(Program(folder, command, environment()))
        self.relay = self.enter_context(Relay(port))
        self.variables = {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self.relay.port}",
            "AWS_ACCESS_KEY_ID": "test",
            "AWS_SECRET_ACCESS_KEY": "test",
            "AWS_DEFAULT_REGION": "eu-west-1",
            "AWS_EC2_METADATA_DISABLED": "true",
        }
        until(lambda: "Running on" in server.output)
        self.files = fsspec.filesystem(
            "s3",
            key="test",
            secret="test",
            endpoint_url=f"http://127.0.0.1:{port}",
            client_kwargs={"region_name": "eu-west-1"},
            skip_instance_cache=True,
            use_listings_cache=False,
        )
        self.files.mkdir("radar")
