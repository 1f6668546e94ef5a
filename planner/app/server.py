"""These are the workbench's routes. Slow work runs on a thread, so that the page never waits."""

import asyncio
import io
import json
import mimetypes
import re
import shutil
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp
from xstatic.pkg import leaflet

from planner.app import cards, views
from planner.app.advice import PAGE
from planner.app.answers import encoded
from planner.app.workbench import Workbench
from planner.core.errors import InputError
from planner.core.messages import edited, worded
from planner.plan.writer import own_files
from planner.project.state import EXPORT
from planner.render.guard import RESULT_POLICY, STRICT_POLICY, Guard

MOST_UPLOAD_BYTES = 512 * 2**20
"""The files that are dropped at once may be this large together."""
MOST_UPLOADS = 500
MOST_JSON_BYTES = 4 * 2**20
_LONG_POLL_S = 20
_STATIC = Path(__file__).parent / "static"
_SHARED = Path(__file__).parents[1] / "render" / "assets"
_PAGE_POLICY = (
    f"{STRICT_POLICY}script-src 'self'; style-src 'self' 'unsafe-inline'; connect-src 'self'; "
    "img-src 'self' data: blob: https://tile.openstreetmap.org"
)
_FILE_NAME = re.compile(r'[^\x00-\x1f/\\:*?"<>|.][^\x00-\x1f/\\:*?"<>|]*')


def make_app(bench: Workbench, uploads: Path, token: str, port: int) -> ASGIApp:
    """Return the web application.

    Dropped files wait in the folder `uploads` until all are there.
    """
    # Windows may have another type on record, and browsers refuse modules of that.
    mimetypes.add_type("text/javascript", ".js")
    actions: dict[str, Callable[[dict[str, Any]], Any]] = {
        "edit": bench.edit,
        "add-files": lambda body: _add_files(bench, _batch(uploads, body["batch"])),
        "solve": lambda _: bench.solve(),
        "stop": lambda _: bench.stop(),
        "keep-variant": lambda body: bench.keep_variant(str(body["name"])),
        "delete-variant": lambda body: bench.delete_variant(body["number"]),
        "compare": lambda body: bench.compare([body["first"], body["second"]]),
        "export": lambda body: bench.export(body.get("variant", 0)),
        "site": lambda body: bench.site(str(body["id"]), str(body.get("result"))),
        "user": lambda body: bench.user(str(body["id"]), str(body["result"]), body.get("period")),
        "link": lambda body: cards.link_card(bench.project, body),
        "cells": lambda _: cards.cell_table(bench.project.state, bench.project.tables),
        "files": lambda _: views.files_view(bench.project),
    }

    async def act(request: Request) -> Response:
        if (action := actions.get(request.path_params["name"])) is None:
            raise HTTPException(404, "There is no such action.")
        return _json(await run_in_threadpool(action, await _body(request)))

    async def view(request: Request) -> Response:
        """Answer with the view, once it is newer than the one that the page has."""
        loop, news = asyncio.get_running_loop(), asyncio.Event()

        def wake() -> None:
            loop.call_soon_threadsafe(news.set)

        bench.listeners.add(wake)
        try:
            if request.query_params.get("after") == str(bench.view["version"]):
                with suppress(TimeoutError):
                    await asyncio.wait_for(news.wait(), _LONG_POLL_S)
        finally:
            bench.listeners.discard(wake)
        return _json(bench.view)

    async def upload(request: Request) -> Response:
        await _receive(request, uploads)
        return _json(None)

    def archive(_: Request) -> Response:
        return Response(zipped(bench.project.folder / EXPORT), media_type="application/zip")

    def exported(request: Request) -> Response:
        folder, name = bench.project.folder / EXPORT, request.path_params["name"]
        if name not in own_files(folder) or (folder / name).is_symlink():
            raise HTTPException(404, "The export has no such file.")
        return FileResponse(folder / name)

    routes = [
        Route("/", lambda _: FileResponse(_STATIC / "index.html")),
        Route("/api/catalogue", lambda _: _json(views.catalogue())),
        Route("/api/view", view),
        Route("/api/scene", lambda asked: _json(bench.scene(asked.query_params.get("result")))),
        Route("/api/uploads/{batch}", upload, methods=["PUT"]),
        Route("/api/{name}", act, methods=["POST"]),
        Route("/export.zip", archive),
        Route("/export/{name}", exported),
        Mount("/app/static", StaticFiles(directory=_STATIC)),
        Mount("/render/assets", StaticFiles(directory=_SHARED)),
        Mount("/leaflet", StaticFiles(directory=leaflet.BASE_DIR)),
    ]
    handlers = dict.fromkeys((InputError, HTTPException, OSError, ClientDisconnect), _refusal)
    app = Starlette(routes=[Mount(f"/{token}", routes=routes)], exception_handlers=handlers)  # type: ignore[arg-type]
    return Guard(app, token, port, _policy)


def zipped(folder: Path) -> bytes:
    """Return a zip of a result's own files, without any that the user or a GIS left there."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file:
        for path in (folder / name for name in own_files(folder)):
            if not path.is_symlink():
                file.write(path, path.name)
    return packed.getvalue()


def _policy(path: str) -> str:
    return RESULT_POLICY if path.startswith("/export/") else _PAGE_POLICY


def _json(data: Any, status: int = 200) -> Response:
    content = data if isinstance(data, bytes) else encoded(data)
    return Response(content, status, media_type="application/json")


def _refusal(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return _json({"error": error.detail}, error.status_code)
    if isinstance(error, OSError):
        return _json({"error": f"That could not be saved: {error.strerror or error}."}, 507)
    said = worded(error.message, PAGE) if isinstance(error, InputError) else str(error)
    return _json({"error": said}, 400)


class _Body(dict[str, Any]):
    def __missing__(self, key: str) -> Any:
        raise InputError(f"The request has no '{key}'.")


async def _body(request: Request) -> dict[str, Any]:
    content = bytearray()
    async for chunk in request.stream():
        content += chunk
        if len(content) > MOST_JSON_BYTES:
            raise HTTPException(413, "The request is too large.")
    with suppress(ValueError, RecursionError):
        if isinstance(body := json.loads(content), dict):
            return _Body(body)
    raise InputError("The request is not a JSON object.")


def _batch(uploads: Path, name: object) -> Path:
    if not isinstance(name, str) or not re.fullmatch(r"[\w-]{1,40}", name, re.ASCII):
        raise InputError("The upload has no proper name.")
    return uploads / name


async def _receive(request: Request, uploads: Path) -> None:
    batch, name = (
        _batch(uploads, request.path_params["batch"]),
        request.query_params.get("name", ""),
    )
    if not _FILE_NAME.fullmatch(name) or len(name.encode(errors="replace")) > 200:
        raise InputError(f"'{name[:60]}' cannot be the name of a file here. Rename it.")
    waiting = list(uploads.glob("*/*"))
    room = MOST_UPLOAD_BYTES - sum(path.stat().st_size for path in waiting)
    too_much = HTTPException(
        413,
        f"Up to {MOST_UPLOADS} files and {MOST_UPLOAD_BYTES >> 20} MiB can be dropped at once. "
        "Name larger files after `planner app` on the command line.",
    )
    batch.mkdir(exist_ok=True)
    try:
        if len(waiting) >= MOST_UPLOADS or int(request.headers.get("content-length", 0)) > room:
            raise too_much
        with (batch / name).open("wb") as file:
            async for chunk in request.stream():
                if file.tell() + len(chunk) > room:
                    raise too_much
                file.write(chunk)
    except BaseException:
        shutil.rmtree(batch, ignore_errors=True)
        raise


def _add_files(bench: Workbench, batch: Path) -> None:
    try:
        if not (files := sorted(batch.glob("*"))):
            raise InputError("No file has arrived.")
        bench.add_files(files)
    except InputError as error:
        folder = f"{batch.resolve()}/"
        raise InputError(edited(error.message, lambda text: text.replace(folder, ""))) from None
    finally:
        shutil.rmtree(batch, ignore_errors=True)
