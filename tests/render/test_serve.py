"""The server behind `planner view`."""

import threading
from http.client import HTTPConnection

import pytest
from click.testing import CliRunner

from planner.cli import solve
from planner.core.errors import InputError
from planner.render import serve


@pytest.fixture
def server(tmp_path):
    folder = tmp_path / "plan"
    folder.mkdir()
    (folder / "report.html").write_text("the report")
    (tmp_path / "private.txt").write_text("not the plan's")
    (folder / "link.txt").symlink_to(tmp_path / "private.txt")
    with serve.make_server(folder) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield running
        running.shutdown()


def get(server, path, **headers):
    connection = HTTPConnection(*server.server_address)
    connection.request("GET", path, headers=headers)
    with connection.getresponse() as response:
        return response.status, response.read().decode()


def test_it_listens_on_loopback_and_leads_to_the_first_page(server):
    assert server.server_address[0] == "127.0.0.1"
    assert get(server, "/") == (200, "the report")


def test_it_serves_only_its_folder_and_only_under_its_own_name(server):
    assert get(server, "/../private.txt")[0] == 404
    assert get(server, "/link.txt")[0] == 404
    assert get(server, "/report.html", Host="planner.invalid")[0] == 403


def test_a_busy_port_is_explained(server, tmp_path):
    with pytest.raises(InputError, match="Leave out --port"):
        serve.make_server(tmp_path, server.server_port)


@pytest.fixture
def opened(monkeypatch):
    """The addresses that a stand-in browser is sent to. Ctrl-C follows the second."""
    opened, both_open = [], threading.Event()

    def open_tab(url):
        opened.append(url)
        if len(opened) == 2:
            both_open.set()

    def until_ctrl_c(_):
        both_open.wait(60)
        raise KeyboardInterrupt

    monkeypatch.setattr(serve.webbrowser, "open", open_tab)
    monkeypatch.setattr(serve.ThreadingHTTPServer, "serve_forever", until_ctrl_c)
    return opened


def test_solve_opens_its_pages_at_once(opened, tmp_path):
    (tmp_path / "town.csv").write_text("role,x,y\nsite,0,0\nuser,300,0\n")
    options = ["--method", "nearest", "--out", str(tmp_path / "plan"), "--open"]
    result = CliRunner().invoke(solve.solve_command, [str(tmp_path / "town.csv"), *options])
    assert result.exit_code == 0
    assert [url.rpartition("/")[2] for url in opened] == ["report.html", "map.html"]


def test_view_opens_both_pages_even_of_a_tables_only_plan(town, opened, tmp_path):
    """The pages are drawn elsewhere, the folder stays as it was, and Ctrl-C ends it cleanly."""
    folder = town.save(tmp_path / "plan", tables_only=True)
    result = CliRunner().invoke(solve.view_command, [str(folder)])
    assert result.exit_code == 0
    assert [url.rpartition("/")[2] for url in opened] == ["report.html", "map.html"]
    assert all(url in result.output for url in opened)
    assert serve.pages_in(folder) == []
