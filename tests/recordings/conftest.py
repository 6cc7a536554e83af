from pathlib import Path

import pytest


@pytest.fixture
def saved(tmp_path, monkeypatch):
    """Saves text or bytes in an empty working folder, and gives the file's name."""
    monkeypatch.chdir(tmp_path)

    def saved(content, name="file.txt"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return name

    return saved
