"""Carries out the runs that the folder's journal lacks, and writes the sweep's files."""

import json
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from pathlib import Path

from orchid.errors import OrchidError
from orchid.executor import Executor, Job, release
from orchid.extras import require
from orchid.files.text import shown, suggestion, warn
from orchid.progress import progress_bar
from orchid.results import make_folder, write_csv
from orchid.sweep.grid import Run
from orchid.sweep.journal import Journal
from orchid.sweep.summary import Row, plot, summarise, without_effect
from orchid.sweep.trial import METRICS, digest_of, emulate_site, input_files, refusal

RUNS, SUMMARY, PLOT = OUTPUTS = ("runs.csv", "summary.csv", "sweep.png")
_JOURNAL = "journal.jsonl"


@dataclass(frozen=True)
class Swept:
    rows: list[Row]
    summary: list[Row]
    reused: int


def run_sweep(
    runs: Sequence[Run], metrics: Sequence[str], executor: Executor, folder: Path
) -> Swept:
    """`metrics` are those to plot."""
    for metric in metrics:
        if metric not in METRICS:
            raise OrchidError(f"--plot: no metric {shown(metric)}; {suggestion(metric, METRICS)}")
    require("study", "a sweep", "scipy", "matplotlib")
    keys, jobs = _jobs(runs)
    make_folder(folder, _JOURNAL, OUTPUTS)
    journal = Journal(folder / _JOURNAL)
    missing = [key for key in jobs if key not in journal.results]
    reused = len(jobs) - len(missing)
    if reused and missing:
        print(f"orchid: {reused:,} of {len(jobs):,} runs are done already", file=sys.stderr)
    try:
        with progress_bar("runs", len(jobs)) as report:
            for done, (index, result) in enumerate(executor([jobs[k] for k in missing]), 1):
                journal.add(missing[index], result)
                report(reused + done)
    except (KeyboardInterrupt, OrchidError):
        kept = sum(key in journal.results for key in jobs)
        print(
            f"orchid: stopped with {kept:,} of {len(jobs):,} runs kept in {folder}; "
            "the same command goes on from there",
            file=sys.stderr,
        )
        raise

    rows = []
    for run, key in zip(runs, keys, strict=True):
        result = refusal(run.site) if isinstance(run.site, str) else journal.results[key]
        figures = {name: result.get(name) for name in ("status", *METRICS, "note")}
        rows.append({**run.setting, "seed": run.seed, **figures})
    names = list(runs[0].setting)
    summary = summarise(rows, names)
    for name in without_effect([row for row in rows if row["status"] == "ok"], names):
        warn(f"{name} changed no figure: does it apply to this schedule, radio and medium?")
    write_csv(folder / RUNS, rows)
    write_csv(folder / SUMMARY, summary)
    plot(folder / PLOT, summary, names, metrics)
    return Swept(rows, summary, reused)


def _jobs(runs: Sequence[Run]) -> tuple[list[str], dict[str, Job]]:
    """Each run's key, which is empty if it has no site, and the job for each key."""
    keys: list[str] = []
    jobs: dict[str, Job] = {}
    digest, ours = cache(digest_of), release()
    for run in runs:
        if isinstance(run.site, str):
            keys.append("")
            continue
        digests = {path: digest(path) for path in input_files(run.site)}
        decisive = [ours, run.site.model_dump_json(), *digests.values()]
        keys.append(sha256(json.dumps(decisive).encode()).hexdigest())
        jobs[keys[-1]] = (emulate_site, (run.site, digests))
    return keys, jobs
