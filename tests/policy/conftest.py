import pytest

import hpcdsge as hd


@pytest.fixture
def write(tmp_path):
    """Write text as the file m.mod."""

    def write(text):
        (path := tmp_path / "m.mod").write_text(text)
        return path

    return write


@pytest.fixture
def load(write):
    return lambda text, **options: hd.load_model(write(text), **options)
