"""Where a run publishes, and to whom."""

import ipaddress
from typing import Self

from pydantic import Field, model_validator

from daq.configuration.loader import FilePath, Settings


class BusConfig(Settings):
    host: str = "127.0.0.1"
    port: int = Field(0, ge=0, le=65535)  # 0 takes any free port
    control_port: int = Field(0, ge=0, le=65535)
    keys: FilePath | None = None

    @model_validator(mode="after")
    def _private_or_encrypted(self) -> Self:
        try:
            address = ipaddress.IPv4Address(self.host)
        except ValueError:
            raise ValueError(f"host is {self.host!r}; it must be an IPv4 address such as 127.0.0.1") from None
        if not address.is_loopback and self.keys is None:
            raise ValueError(
                f"host {self.host} is not loopback, so it needs keys; make them with `underlane keys`"
            )
        return self
