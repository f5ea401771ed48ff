import pytest

from bsmodel.testing.battery import battery


@pytest.fixture
def short_battery(monkeypatch):
    """For speed: the first case of each of a few kinds. What fails here fails the whole battery."""
    kinds = ("plain", "shuffled", "unequal", "orthogonal", "faint", "trap", "lam near")

    def shorter(family, seed):
        first = {}
        for name, problem in battery(family, seed):
            if name.startswith(kinds):
                first.setdefault(name, problem)
        return list(first.items())

    monkeypatch.setattr("bsmodel.testing.check.battery", shorter)
