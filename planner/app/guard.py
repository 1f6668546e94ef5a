"""Who may talk to the server: the page at the printed address, and no other."""

import secrets

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from planner.render.serve import LOOPBACK

_TILES = "https://tile.openstreetmap.org"
_POLICY = "default-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
_PAGE_POLICY = (
    f"{_POLICY}script-src 'self'; style-src 'self' 'unsafe-inline'; connect-src 'self'; "
    f"img-src 'self' data: blob: {_TILES}"
)
# A report and its map are single files, with their scripts inline. They may not call the server.
_EXPORT_POLICY = (
    f"{_POLICY}script-src 'unsafe-inline'; style-src 'unsafe-inline'; worker-src blob:; "
    f"connect-src data: blob: {_TILES}; img-src data: blob: {_TILES}"
)


class Guard:
    """The token is the first part of every path. A cookie would also go to other local ports."""

    def __init__(self, app: ASGIApp, token: str, port: int) -> None:
        self.app, self.token = app, token
        self.hosts = {f"{name}:{port}" for name in (LOOPBACK, "localhost")}
        if port == 80:
            self.hosts |= {LOOPBACK, "localhost"}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return
        is_export = scope["path"].startswith(f"/{self.token}/export/")

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(
                    {
                        "Content-Security-Policy": _EXPORT_POLICY if is_export else _PAGE_POLICY,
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
            return "The workbench answers only under its own address."
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return "The workbench answers only its own page."
        given = scope["path"].removeprefix("/").partition("/")[0]
        if not secrets.compare_digest(given.encode(errors="replace"), self.token.encode()):
            return "Open the whole address that `planner app` printed. It is new at each start."
        return None
