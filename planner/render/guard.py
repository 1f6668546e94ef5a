"""Who may talk to a server of ours: the page at the printed address, and no other."""

import secrets
from collections.abc import Callable

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

LOOPBACK = "127.0.0.1"
STRICT_POLICY = "default-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
# A report and its map are single files, with their scripts inline. They may not call the server,
# and may load nothing but a basemap's tiles.
RESULT_POLICY = (
    f"{STRICT_POLICY}script-src 'unsafe-inline'; style-src 'unsafe-inline'; "
    "connect-src data: blob:; img-src data: blob: http: https:"
)


class Guard:
    """The token is the first part of every path. A cookie would also go to other local ports.

    `policy` gives the content security policy for the rest of a path.
    """

    def __init__(self, app: ASGIApp, token: str, port: int, policy: Callable[[str], str]) -> None:
        self.app, self.token, self.policy = app, token, policy
        self.hosts = {f"{name}:{port}" for name in (LOOPBACK, "localhost")}
        if port == 80:
            self.hosts |= {LOOPBACK, "localhost"}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return
        policy = self.policy(scope["path"].removeprefix(f"/{self.token}"))

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(
                    {
                        "Content-Security-Policy": policy,
                        "X-Content-Type-Options": "nosniff",
                        "Referrer-Policy": "strict-origin",
                        "Cross-Origin-Resource-Policy": "same-origin",
                        "Cache-Control": "no-store",
                    }
                )
            await send(message)

        refusal = self._refusal(scope)
        app = PlainTextResponse(refusal, 403) if refusal else self.app
        await app(scope, receive, send_guarded)

    def _refusal(self, scope: Scope) -> str | None:
        headers = Headers(scope=scope)
        if (host := headers.get("host")) not in self.hosts:
            return "This server answers only under its own address."
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return "This server answers only its own page."
        given = scope["path"].removeprefix("/").partition("/")[0]
        if not secrets.compare_digest(given.encode(errors="replace"), self.token.encode()):
            return "Open the whole address that planner printed. It is new at each start."
        return None
