import pytest

from nomamec.results import provenance


@pytest.fixture(autouse=True)
def no_lookup_of_versions(request, monkeypatch):
    """The tests of studies start hundreds of commands, and this is most of what one costs."""
    if request.path.stem not in ("test_load", "test_store"):
        monkeypatch.setattr(provenance, "_versions", dict)
        monkeypatch.setattr(provenance, "_git_commit", lambda: None)
