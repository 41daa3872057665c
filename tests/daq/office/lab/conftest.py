import json

import pytest

from tests.daq.driving import here


@pytest.fixture
def lab(capsys):
    """Runs `underlane lab ... --json` and gives its answer; with `refused`, checks its one line."""

    def run(*arguments, refused=None):
        capsys.readouterr()
        here("lab", *arguments, "--json", code=2 if refused else 0)
        out, err = capsys.readouterr()
        if refused:
            assert refused in err and err.count("\n") == 1
            return None
        return json.loads(out) | {"warnings": err}

    return run
