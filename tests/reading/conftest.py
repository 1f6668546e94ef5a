import pytest


@pytest.fixture
def write(tmp_path):
    """Saves text or bytes in a scratch folder, and returns the path."""

    def save(content, name="sites.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save
