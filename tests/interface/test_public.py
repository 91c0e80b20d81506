from tests.interface.surface import PINNED, surface


def test_nothing_public_has_gone_or_changed():
    assert set(PINNED.read_text().splitlines()) - set(surface()) == set()


def test_everything_public_is_pinned():
    """If the new names are meant to last, pin them: python -m tests.interface.surface"""
    assert set(surface()) - set(PINNED.read_text().splitlines()) == set()
