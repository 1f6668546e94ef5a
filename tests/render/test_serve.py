"""The server behind `planner view`."""

import threading
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
from click.testing import CliRunner

from planner.cli import solve
from planner.core.errors import InputError
from planner.render import serve


@pytest.fixture
def address(tmp_path, view):
    folder = tmp_path / "plan"
    folder.mkdir()
    (folder / "report.html").write_text("the report")
    (folder / "users.csv").write_text("the users")
    (tmp_path / "private.txt").write_text("not the plan's")
    (folder / "link.txt").symlink_to(tmp_path / "private.txt")
    return urlsplit(view(folder))


def get(address, path, **headers):
    with closing(HTTPConnection(address.netloc)) as connection:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response.status, response.getheader("Location") or response.read().decode()


def test_it_listens_on_loopback_and_leads_to_the_first_page(address):
    assert address.hostname == "127.0.0.1"
    assert get(address, address.path) == (307, "report.html")
    assert get(address, f"{address.path}users.csv") == (200, "the users")


def test_it_serves_only_its_folder_under_its_own_name_and_token(address):
    assert get(address, f"{address.path}../private.txt")[0] == 404
    assert get(address, f"{address.path}link.txt")[0] == 404
    assert get(address, f"{address.path}users.csv", Host="planner.invalid")[0] == 403
    assert get(address, f"{address.path}users.csv", Origin="http://planner.invalid")[0] == 403
    assert {get(address, path)[0] for path in ("/", "/users.csv", "/guess/users.csv")} == {403}


def test_a_busy_port_is_explained(address):
    with pytest.raises(InputError, match="leave out `port`"):
        serve.Server(address.port)


@pytest.fixture
def opened(monkeypatch):
    """The addresses that a stand-in browser is sent to. Ctrl-C follows the second."""
    opened, both_open = [], threading.Event()

    def open_tab(url):
        opened.append(url)
        if len(opened) == 2:
            both_open.set()

    def until_ctrl_c(*_, **__):
        both_open.wait(60)
        raise KeyboardInterrupt

    monkeypatch.setattr(serve.webbrowser, "open", open_tab)
    monkeypatch.setattr(serve.Server, "run", until_ctrl_c)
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
