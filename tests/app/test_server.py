"""The server's guards and limits, and the command's refusals."""

import json
import socket
import threading
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import quote

import pytest
import uvicorn
from click.testing import CliRunner

from planner.app.server import make_app
from planner.cli.main import main

DELETE = json.dumps({"op": "delete_sites", "ids": ["east"]})


@pytest.fixture
def uploads(tmp_path):
    (tmp_path / "uploads").mkdir()
    return tmp_path / "uploads"


@pytest.fixture
def ask(bench, uploads):
    """Sends a request to the street's workbench, which is served from a thread."""
    listener = socket.create_server(("127.0.0.1", 0))
    port = listener.getsockname()[1]
    app = make_app(bench, uploads, "secret", port)
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, lifespan="off", ws="none"))
    serving = threading.Thread(target=server.run, args=([listener],))
    serving.start()

    def send(method, path, body=None, **headers):
        with closing(HTTPConnection("127.0.0.1", port)) as connection:
            named = {name: value.format(port=port) for name, value in headers.items()}
            connection.request(method, path, body, named)
            response = connection.getresponse()
            response.text = response.read().decode(errors="replace")
            return response

    yield send
    server.should_exit = True
    serving.join()


def test_every_request_needs_the_token(ask):
    for path in (
        "",
        "api/view",
        "api/scene",
        "app/static/main.js",
        "leaflet/leaflet.js",
        "export.zip",
    ):
        for prefix in ("/", "/secre/", "/secrets/", "/s%C3%A9cret/"):
            assert ask("GET", prefix + path).status == 403
        allowed = ask("GET", f"/secret/{path}")
        assert allowed.status == 200
        assert "script-src 'self';" in allowed.headers["content-security-policy"]


def test_a_foreign_host_or_origin_is_refused(ask, bench):
    for headers in (
        {"Host": "example.test:{port}"},
        {"Host": "127.0.0.1:1"},
        {"Host": "example.test:{port}", "Origin": "http://example.test:{port}"},
        {"Origin": "http://example.test"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
    ):
        assert ask("POST", "/secret/api/edit", DELETE, **headers).status == 403
    assert bench.view["counts"]["sites"] == 3
    assert ask("POST", "/secret/api/edit", DELETE, Origin="http://127.0.0.1:{port}").status == 200
    assert bench.view["counts"]["sites"] == 2


def test_only_the_page_and_the_export_are_served(ask):
    for path in ("export/../project.json", "app/static/%2e%2e/guard.py", "sites.csv"):
        assert ask("GET", f"/secret/{path}").status == 404


def test_an_upload_has_a_plain_name(ask, uploads):
    for name in ("../a.csv", "a/b.csv", "..\\a.csv", ".lock", "", "a\0.csv", "a" * 300):
        assert ask("PUT", f"/secret/api/uploads/1?name={quote(name)}", "x").status == 400
    assert not list(uploads.rglob("*"))


def test_uploads_are_limited_in_all(ask, uploads, monkeypatch):
    monkeypatch.setattr("planner.app.server.MOST_UPLOAD_BYTES", 100)
    assert ask("PUT", "/secret/api/uploads/1?name=a.csv", b"x" * 60).status == 200
    of_unstated_length = iter([b"x" * 30] * 2)
    refused = ask("PUT", "/secret/api/uploads/1?name=b.csv", of_unstated_length)
    assert (refused.status, "on the command line" in refused.text) == (413, True)
    assert not list(uploads.rglob("*"))


def test_a_bad_request_gets_a_message(ask, monkeypatch):
    monkeypatch.setattr("planner.app.server.MOST_JSON_BYTES", 100)
    for action, body, status in (
        ("edit", "[]", 400),
        ("edit", "{", 400),
        ("edit", " " * 101, 413),
        ("site", "{}", 400),
        ("add-files", '{"batch": ".."}', 400),
        ("compare", '{"first": 7, "second": 0}', 400),
        ("close", "{}", 404),
    ):
        response = ask("POST", f"/secret/api/{action}", body)
        assert response.status == status
        assert json.loads(response.text)["error"].endswith(".")


def test_the_command_refuses_before_it_writes(tmp_path, street, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for words, complaint in (
            (["nowhere.csv"], "no such file"),
            ([street[0], "--out", tmp_path], "not a new or empty folder"),
            ([street[0], "--port", taken.getsockname()[1]], "Cannot serve on port"),
        ):
            result = CliRunner().invoke(main, ["app", "--no-browser", *map(str, words)])
            assert (result.exit_code, complaint in result.output) == (2, True)
    assert sorted(tmp_path.iterdir()) == sorted(street)
