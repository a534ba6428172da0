import json

import pytest
from typer.testing import CliRunner

from orchid.cli import app


@pytest.fixture
def orchid(tmp_path, monkeypatch):
    """Runs a command with --json in tmp_path, and returns its document."""
    monkeypatch.chdir(tmp_path)

    def run(command, *more):
        result = CliRunner().invoke(
            app, [*command.split(), *more, "--json"], catch_exceptions=False
        )
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout)

    return run


@pytest.fixture
def odd_site(tmp_path):
    """Flags for 41 nodes at uneven places. One is out of reach, and some have awkward names."""
    names = ["</script><img src=x>", "$\\frac{$ & <b>", "<!-- 東京"]
    names += [f"n{index}" for index in range(3, 40)]
    rows = [
        f"{name},{index % 8 + index * 7 % 5 / 10},{index // 8 + index * 3 % 4 / 10}"
        for index, name in enumerate(names)
    ]
    (tmp_path / "site.csv").write_text("\n".join(["id,x,y", *rows, "far,12,2"]), "utf-8")
    return "--positions site.csv --range 1.7 --cell 1.2"
