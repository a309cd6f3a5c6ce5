import pytest

from calib.history import HistoryOptions, read_history
from edged.errors import InputError


@pytest.fixture
def save(tmp_path):
    def save(content, name="history.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def read(save):
    """Read text, bytes or a list of paths."""

    def read(content, period_s=None, **options):
        paths = content if isinstance(content, list) else [save(content)]
        return read_history(paths, HistoryOptions(**options), period_s)

    return read


@pytest.fixture
def refusal(read):
    def refusal(content, **options):
        with pytest.raises(InputError) as caught:
            read(content, **options)
        return str(caught.value)

    return refusal
