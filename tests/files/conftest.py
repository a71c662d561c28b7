import pytest

from lbo.files import ReadOptions, read_table


@pytest.fixture
def saved_as(tmp_path):
    def save(content, name="table"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read(saved_as):
    return lambda content, **options: read_table(saved_as(content), ReadOptions(**options))
