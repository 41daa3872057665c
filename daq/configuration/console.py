"""Where a console listens, and the token that it asks for."""

import ipaddress
import os
import re
import socket
from dataclasses import dataclass, field

from daq.errors import UserError

LOOPBACK = "127.0.0.1"


@dataclass(frozen=True)
class Address:
    host: str = LOOPBACK
    port: int = 0  # 0 takes any free port
    token: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        try:
            loopback = ipaddress.IPv4Address(self.host).is_loopback
        except ValueError:
            raise UserError(
                f"--console-host is {self.host!r}; it must be an IPv4 address such as {LOOPBACK}"
            ) from None
        if not 0 <= self.port <= 65535:
            raise UserError(f"--console-port is {self.port}; it must be 0 to 65535")
        if self.token is None and not loopback:
            raise UserError(
                f"{self.host} is not loopback, so the console needs a token; "
                "set UNDERLANE_CONSOLE_TOKEN or give --console-token"
            )
        if self.token is not None and not re.fullmatch(r"[\w.~-]{16,200}", self.token, re.ASCII):
            raise UserError(
                "the console's token must be 16 to 200 letters, digits or . _ ~ -; choose another"
            )

    @classmethod
    def of(cls, host: str | None, port: int | None, token: str | None) -> "Address":
        return cls(host or LOOPBACK, port or 0, token)

    def listen(self) -> socket.socket:
        try:
            return socket.create_server((self.host, self.port))
        except OSError as error:
            raise UserError(
                f"the console cannot use {self.host}:{self.port} ({os.strerror(error.errno or 0)}); "
                "choose another --console-port or --console-host"
            ) from None

    def url(self, port: int) -> str:
        return f"http://{LOOPBACK if self.host == '0.0.0.0' else self.host}:{port}/"
