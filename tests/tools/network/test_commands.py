"""init, plan and emulate as scripts use them, and the installed product."""

import json
import os
import shutil
import site
import stat
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]


def orchid(folder, *arguments, stdout=subprocess.PIPE):
    command = [sys.executable, "-c", "from orchid.cli import main; main()", *arguments]
    return subprocess.run(command, cwd=folder, stdout=stdout, stderr=subprocess.PIPE, text=True)


def test_from_a_site_file_to_an_export(tmp_path):
    assert (
        orchid(tmp_path, "init", "--grid", "6x5", "--sensor", "air", "--sensor", "soil").returncode
        == 0
    )
    assert stat.S_IMODE((tmp_path / "site.key").stat().st_mode) == 0o600
    assert "exists already" in orchid(tmp_path, "init").stderr

    planned = json.loads(
        orchid(tmp_path, "plan", "--site", "site.toml", "--range", "1", "--json").stdout
    )
    assert planned["colors"] == 8 and len(planned["nodes"]) == 30
    assert set(planned["nodes"][0]) == {"id", "x", "y", "color", "sink", "tx", "rx"}
    one = json.loads(
        orchid(
            tmp_path, "plan", "--site", "site.toml", "--range", "1", "--node", "x0y0", "--json"
        ).stdout
    )
    assert planned["nodes"][0].items() <= one["nodes"][0].items()

    emulate = ("emulate", "--site", "site.toml", "--cycles", "2", "--db", "r.db")
    assert json.loads(orchid(tmp_path, *emulate, "--json").stdout)["delivered"] == 116
    assert "--overwrite" in orchid(tmp_path, *emulate).stderr
    assert "116 of 116 delivered" in orchid(tmp_path, *emulate, "--overwrite").stdout
    assert (
        len(orchid(tmp_path, "export", "--db", "r.db", "--format", "jsonl").stdout.splitlines())
        == 116
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("plan --grid 0x5", "--grid"),
        ("plan --grid 5x5 --disk 3", "disk"),
        ("plan --range 0.5", "reaches no neighbour"),
        ("plan --range 40", "limit"),
        ("plan --sink 30,2", "no node stands there"),
        ("plan --sink 1,1 --sink x1y1", "twice"),
        ("plan --node nobody", "nobody"),
        ("plan --period 1", "would do"),
        ("plan --site missing.toml", "missing.toml"),
        ("emulate --grid 300x300", "planned but not run"),
        ("emulate --kill 5", "0.05@5"),
        ("emulate --loss 2", "--loss"),
        ("emulate --serve pty", "--site"),
        ("emulate --db nowhere/r.db", "nowhere"),
    ],
)
def test_bad_input_names_its_cause(tmp_path, arguments, cause):
    result = orchid(tmp_path, *arguments.split())
    assert result.returncode == 2 and result.stdout == ""
    assert cause in result.stderr and "Traceback" not in result.stderr


def test_overwrite_spares_what_is_not_an_emulation(tmp_path):
    (tmp_path / "notes.db").write_text("precious")
    assert orchid(tmp_path, "emulate", "--db", "notes.db", "--overwrite").returncode == 2
    assert (tmp_path / "notes.db").read_text() == "precious"


@pytest.mark.parametrize("mistake", ["--replay missing.csv", "--live 99999"])
def test_a_refused_run_keeps_the_database_that_it_would_overwrite(tmp_path, mistake):
    emulate = ("emulate", "--grid", "2x2", "--db", "r.db", "--overwrite")
    orchid(tmp_path, *emulate)
    before = {file.name: file.read_bytes() for file in tmp_path.iterdir()}
    assert orchid(tmp_path, *emulate, *mistake.split()).returncode == 2
    assert before["r.db"]
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_second_kill_strikes_the_living(tmp_path):
    kills = ("--kill", "0.5@1", "--kill", "2.5e-1@2", "--kill", "0.125@2")
    result = orchid(tmp_path, "emulate", "--grid", "5x5", "--cycles", "3", *kills, "--json")
    assert len(json.loads(result.stdout)["killed"]) == 12 + 6 + 3


def test_what_lies_past_the_end_of_a_run_is_named(tmp_path):
    (tmp_path / "r.csv").write_text("node,cycle,value\nx0y0,0,1\nx0y0,3,2\n")
    emulate = ("emulate", "--grid", "3x3", "--replay", "r.csv", "--kill", "0.1@3", "--cycles")
    short = orchid(tmp_path, *emulate, "3").stderr
    assert "--cycles 4 would replay it all" in short and "kill in cycle 3 never happens" in short
    assert orchid(tmp_path, *emulate, "4").stderr == ""


@pytest.mark.parametrize(
    ("body", "cause", "delivered"),
    [
        ("print('measuring'); return 1", "measuring", 6),
        ("return celsius", "NameError", 0),
        ("return {'temperture': 1}", "temperture", 0),
        ("return '21.5'", "'21.5'", 0),
    ],
)
def test_a_sensor_files_words_and_mistakes_go_to_standard_error(tmp_path, body, cause, delivered):
    (tmp_path / "s.py").write_text(f"def read(node, cycle):\n    {body}\n")
    (tmp_path / "s.toml").write_text('[network]\ngrid = "2x2"\nsensor_file = "s.py"\n')
    result = orchid(tmp_path, "emulate", "--site", "s.toml", "--cycles", "2", "--json")
    assert json.loads(result.stdout)["delivered"] == delivered
    assert result.stderr.count(cause) == (delivered or 1)


def test_a_sink_given_in_degrees_is_told_that_places_are_in_metres(tmp_path):
    (tmp_path / "n.csv").write_text("id,lat,lon\na,41.87,-87.62\nb,41.871,-87.62\n")
    plan = ("plan", "--positions", "n.csv", "--range", "200", "--sink", "41.87,-87.62")
    assert "have become metres" in orchid(tmp_path, *plan).stderr


def test_help_cuts_no_summary_short_and_the_release_is_shown(tmp_path):
    assert "..." not in orchid(tmp_path, "--help").stdout.partition("Commands:")[2]
    release = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert orchid(tmp_path, "--version").stdout == f"orchid {release}\n"


def test_output_that_cannot_be_written_gives_no_traceback(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    (tmp_path / "nodes.csv").write_text("id,x,y\n東,0,0\n西,1,0\n", encoding="utf-8")
    orchid(tmp_path, "emulate", "--positions", "nodes.csv", "--range", "2", "--db", "r.db")
    status = ("status", "--db", "r.db", "--all")

    reading_end, writing_end = os.pipe()
    os.close(reading_end)
    with open(writing_end, "w") as pipe:
        unread = orchid(tmp_path, *status, stdout=pipe)
    assert (unread.returncode, unread.stderr) == (1, "")

    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    assert "\\u6771" in orchid(tmp_path, *status).stdout


def test_the_example_site_survives_its_faults(tmp_path):
    result = orchid(tmp_path, "emulate", "--site", str(ROOT / "examples/orchard.toml"), "--json")
    figures = json.loads(result.stdout)
    assert figures["delivered"] == figures["generated"] > figures["delivered_same_cycle"] > 0


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_installs_outside_the_checkout(tmp_path, source):
    def call(*command, **options):
        return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout

    if source == "wheel":
        call(sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT)
        requirement = next(tmp_path.glob("*.whl"))
    elif (ROOT / ".git").exists() and shutil.which("git"):
        requirement = f"git+{ROOT.as_uri()}"
    else:
        assert not os.environ.get("CI"), "CI needs git and a clone"
        pytest.skip("not a git clone")
    target = tmp_path / "installed"
    install = ("-m", "pip", "install", "--no-deps", "--no-build-isolation", "--target", target)
    call(sys.executable, *install, requirement)
    # Without `site`, the checkout's editable install is out of sight; the dependencies are not.
    path = os.pathsep.join([str(target), *site.getsitepackages()])
    output = call(
        *(sys.executable, "-S", target / "bin/orchid", "emulate", "--cycles", "1", "--db", "r.db"),
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": path},
    )
    assert "440 of 440 delivered" in output
