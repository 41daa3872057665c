"""Decides who may use a console. Every request and WebSocket passes here first."""

import hmac
import ipaddress

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import HTMLResponse, PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; form-action 'self'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_ASK_FOR_TOKEN = """<!doctype html><html lang="en"><meta charset="utf-8"><title>Underlane</title>
<meta name="viewport" content="width=device-width, initial-scale=1"><h1>Underlane</h1>
<form action="/"><label>This console's token <input name="token" type="password" autofocus></label>
<button>Open</button></form></html>"""
_COOKIE_S = 30 * 86400


def _is_own_host(connection: HTTPConnection) -> bool:
    """Only the address that the connection came in on: any other name may be a stranger's, pointed here."""
    own = connection.scope["server"][0]
    name = connection.headers.get("host", "").lower().partition(":")[0]
    return name == own or (name == "localhost" and ipaddress.ip_address(own).is_loopback)


def _is_own_origin(connection: HTTPConnection) -> bool:
    headers = connection.headers
    if "origin" in headers:
        return headers["origin"] == f"http://{headers['host']}"
    following_a_link = headers.get("sec-fetch-mode") == "navigate" and connection.scope["path"] == "/"
    return following_a_link or headers.get("sec-fetch-site", "none") in ("none", "same-origin")


class Guard:
    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        instead = self._intercept(HTTPConnection(scope))
        if instead and scope["type"] == "websocket":
            await send({"type": "websocket.close"})  # before the handshake, this is a 403
        else:
            await (instead or self._app)(scope, receive, send_with_headers)

    def _intercept(self, connection: HTTPConnection) -> Response | None:
        if not _is_own_host(connection):
            return PlainTextResponse("Open the console by its IP address, not by a name.", 403)
        if not _is_own_origin(connection):
            return PlainTextResponse("The console takes no requests from other pages.", 403)
        if self._token is None:
            return None
        cookie = f"underlane-{connection.scope['server'][1]}"  # a browser shares cookies between ports
        if self._matches(connection.query_params.get("token")):
            response = RedirectResponse("/", 303)  # takes the token out of the address bar
            response.set_cookie(cookie, self._token, _COOKIE_S, httponly=True, samesite="strict")
            return response
        return None if self._matches(connection.cookies.get(cookie)) else HTMLResponse(_ASK_FOR_TOKEN, 401)

    def _matches(self, given: str | None) -> bool:
        return hmac.compare_digest((given or "").encode(errors="replace"), (self._token or "").encode())
