"""CURVE keys, for a bus that other computers can reach."""

from pathlib import Path
from typing import TYPE_CHECKING

import zmq

from daq.errors import UserError

if TYPE_CHECKING:  # zmq.auth brings in asyncio, which is slow to load, and most runs have no keys
    from zmq.auth.thread import ThreadAuthenticator


def make_keys(folder: Path, client: str) -> list[Path]:
    """Make the server's pair unless it is there, and a client's. Returns the files that the client needs."""
    from zmq import auth

    _require_curve()
    if not client.isidentifier() or client == "server":
        raise UserError(f"a client cannot be called {client!r}; use one word, and not `server`")
    if (folder / f"{client}.key").exists():
        raise UserError(f"{folder} already has keys for {client}; choose another --client")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    for name in ("server", client):
        if not (folder / f"{name}.key").exists():
            (folder / f"{name}.key_secret").touch(mode=0o600)
            auth.create_certificates(folder, name)
    return [folder / "server.key", folder / f"{client}.key_secret"]


def _require_curve() -> None:
    if not zmq.has("curve"):
        raise UserError("this build of pyzmq has no CURVE; install pyzmq from its wheel")


def _load(path: Path) -> tuple[bytes, bytes]:
    from zmq import auth

    _require_curve()
    try:
        public, secret = auth.load_certificate(path)
    except (OSError, ValueError):
        public = secret = b""
    if len(public) != 40 or (path.suffix == ".key_secret" and len(secret or b"") != 40):
        raise UserError(
            f"{path} is missing or is no CURVE key; make keys with `underlane keys {path.parent}`"
        )
    return public, secret or b""


def admit_clients(context: zmq.Context, folder: Path) -> "ThreadAuthenticator":
    """Let in only those whose public key is in `folder`. The caller stops the authenticator."""
    from zmq.auth.thread import ThreadAuthenticator

    for path in (folder / "server.key_secret", *folder.glob("*.key")):
        _load(path)
    authenticator = ThreadAuthenticator(context)
    authenticator.start()
    authenticator.configure_curve(location=folder)
    return authenticator


def secure_server(socket: zmq.Socket, folder: Path) -> None:
    socket.curve_publickey, socket.curve_secretkey = _load(folder / "server.key_secret")
    socket.curve_server = True
    socket.setsockopt(zmq.MAXMSGSIZE, max(int(socket.getsockopt(zmq.MAXMSGSIZE)), 1024))  # the handshake


def secure_client(socket: zmq.Socket, folder: Path) -> None:
    """`folder` holds server.key and a secret key whose public half the server has."""
    secrets = sorted(folder.glob("*.key_secret"), key=lambda path: path.stem != "server")
    socket.curve_serverkey, _ = _load(folder / "server.key")
    socket.curve_publickey, socket.curve_secretkey = _load(
        secrets[0] if secrets else folder / "client.key_secret"
    )
