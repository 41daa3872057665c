"""The web server that both consoles use: the page, the guard, and JSON in and out."""

import contextlib
import mimetypes
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import uvicorn
from pydantic import BaseModel, ValidationError
from pydantic_core import PydanticSerializationError, to_json
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, Response
from starlette.routing import BaseRoute, Mount, Route
from starlette.staticfiles import StaticFiles

from daq.configuration.console import Address
from daq.configuration.text import all_readable
from daq.console.guard import Guard
from daq.errors import UserError, user_message

MAX_BODY_BYTES = 16384
_MAX_CONNECTIONS = 64
_STATIC = Path(__file__).with_name("static")

Asked = TypeVar("Asked", bound=BaseModel)


def json_of(content: Any) -> bytes:
    try:
        return to_json(content, inf_nan_mode="null")
    except PydanticSerializationError:
        return to_json(all_readable(content), inf_nan_mode="null")


async def _body(request: Request) -> bytes:
    # A form on another site cannot send this type.
    if not request.headers.get("content-type", "").startswith("application/json"):
        raise UserError("send application/json")
    body = b""
    async for part in request.stream():
        if len(body := body + part) > MAX_BODY_BYTES:
            raise UserError(f"send {MAX_BODY_BYTES} bytes at most")
    return body


def call(path: str, model: type[Asked], work: Callable[[Asked], Any]) -> Route:
    """A POST of one `model`, answered off the server's thread. A mistake is a 400 with its `error`."""

    async def answer(request: Request) -> Response:
        try:
            asked = model.model_validate_json(await _body(request))
            return Response(json_of(await run_in_threadpool(work, asked)), media_type="application/json")
        except ValidationError as error:
            first = error.errors()[0]
            message: str | None = f"{'.'.join(map(str, first['loc'])) or 'the request'}: {first['msg']}"
        except ClientDisconnect:
            message = "the request was cut short"
        except Exception as error:
            if (message := user_message(error)) is None:
                raise
        return Response(json_of({"error": message}), 400, media_type="application/json")

    return Route(path, answer, methods=["POST"])


@contextlib.contextmanager
def serving(address: Address, mode: str, routes: Sequence[BaseRoute]) -> Iterator[int]:
    """Serve on a thread until the block ends. `mode` names the script that runs the page. Gives the port."""
    mimetypes.add_type("text/javascript", ".js")  # the Windows registry may say otherwise
    pages = [
        Route("/", lambda _: FileResponse(_STATIC / "index.html")),
        Route("/static/main.js", lambda _: FileResponse(_STATIC / f"{mode}.js")),
        Mount("/static", StaticFiles(directory=_STATIC)),
    ]
    config = uvicorn.Config(
        Guard(Starlette(routes=[*routes, *pages]), address.token),
        lifespan="off",
        log_config=None,
        log_level="error",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        ws="websockets-sansio",
        ws_max_size=MAX_BODY_BYTES,
        ws_per_message_deflate=False,
        limit_concurrency=_MAX_CONNECTIONS,
    )
    server = uvicorn.Server(config)
    with address.listen() as listener:
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            yield listener.getsockname()[1]
        finally:
            server.should_exit = True
            thread.join(2)  # a stalled browser is not waited for
