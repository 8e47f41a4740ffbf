"""Time and memory of search, fit and standard errors, against mgwr and against the rows.

Run it on an idle machine as ``python benchmarks/speed.py DATA_FOLDER``. It takes about half an
hour, most of it mgwr's. ``--parts`` runs less, and ``--plot`` draws time against rows.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

PEER_JOBS = {
    "small": [
        ("gwr", 2000, "gaussian"),
        ("gwr", 10_000, "gaussian"),
        ("flexible", 1000, "gaussian"),
    ],
    "multiscale": [("flexible", 2000, "gaussian")],
    "glm": [("gwr", 2000, "poisson"), ("gwr", 2000, "binomial")],
}
GROWING = [("gwr", {}), ("gwr", {"kernel": "gaussian"}), ("mixed", {}), ("flexible", {})]
PARTS = [*PEER_JOBS, "growth", "large"]


class Bench:
    """Runs each job once, in a fresh process."""

    def __init__(self, folder):
        self.folder, self.done, self.set_ups = folder, {}, {}

    def run(self, program, model, rows, numba=True, **settings):
        job = {
            "program": program,
            "model": model,
            "rows": rows,
            "family": "gaussian",
            "jobs": 2,
        } | settings
        key = json.dumps([job, numba], sort_keys=True)
        if key not in self.done:
            command = [
                sys.executable,
                Path(__file__).with_name("one_job.py"),
                json.dumps(job | {"folder": self.folder}),
            ]
            environment = os.environ | {"NUMBA_DISABLE_JIT": str(int(not numba))}
            finished = subprocess.run(command, env=environment, capture_output=True, text=True)
            if finished.returncode:
                sys.exit(f"{job} failed:\n{finished.stderr}")
            self.done[key] = job | json.loads(finished.stdout.splitlines()[-1])
        return self.done[key]

    def peer(self, model, rows, family="gaussian"):
        """Run mgwr in the set-up, of four, that is fastest on a few of this job's local fits."""
        probed = (model, min(rows, 10_000), family)
        if probed not in self.set_ups:
            options = [{"numba": numba, "jobs": jobs} for numba in (True, False) for jobs in (1, 2)]
            self.set_ups[probed] = min(
                options,
                key=lambda o: self.run("mgwr", *probed[:2], family=family, probe=True, **o)[
                    "seconds"
                ],
            )
        return (
            self.run("mgwr", model, rows, family=family, **self.set_ups[probed])
            | self.set_ups[probed]
        )


def show(run):
    set_up = (
        f", numba {run['numba']}, {run['jobs']} jobs"
        if run["program"] == "mgwr"
        else f", {run['mb']:.0f} MB"
    )
    fit = f"AICc {run['aicc']:.3f} at {run['bandwidth']}"
    return f"{run['rows']:,} rows, {run['seconds']:.2f} s{set_up}, {fit}"


def against(title, ours, theirs):
    print(f"{title}: {theirs['seconds'] / ours['seconds']:.1f} times as fast")
    print(f"    gwrkit {show(ours)}\n    mgwr   {show(theirs)}", flush=True)


def growth(bench):
    for model, settings in GROWING:
        small, large = (bench.run("gwrkit", model, rows, **settings) for rows in (5000, 50_000))
        time, memory = (large[key] / small[key] for key in ("seconds", "mb"))
        ratios = f"{time:.1f} times the time, {memory:.1f} times the memory"
        print(f"{model} {settings}: {ratios}\n    {show(small)}\n    {show(large)}", flush=True)
    one, two = (bench.run("gwrkit", "gwr", 50_000, jobs=jobs) for jobs in (1, 2))
    print(f"Two jobs against one, 50,000 rows: {one['seconds'] / two['seconds']:.2f}", flush=True)


def plot(bench, path):
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(figsize=(6.5, 4.2), layout="constrained")
    for program, dashes in (("gwrkit", "-"), ("mgwr", "--")):
        for model, name, colour in (
            ("gwr", "GWR", "#0072B2"),
            ("flexible", "multiscale", "#D55E00"),
        ):
            points = sorted(
                (run["rows"], run["seconds"])
                for run in bench.done.values()
                if (run["program"], run["model"], run["family"]) == (program, model, "gaussian")
                and not {"probe", "kernel"} & set(run)
                and (run["jobs"] == 2 or program == "mgwr")
            )
            if points:
                ax.loglog(
                    *zip(*points, strict=True),
                    "o" + dashes,
                    color=colour,
                    label=f"{program}, {name}",
                )
    ax.set(xlabel="rows", ylabel="seconds for search, fit and standard errors")
    ax.grid(alpha=0.3)
    ax.legend()
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--parts", nargs="+", default=PARTS, choices=PARTS)
    parser.add_argument("--plot", help="where to save the figure")
    options = parser.parse_args()
    bench = Bench(options.folder)
    for part in options.parts:
        for model, rows, family in PEER_JOBS.get(part, []):
            theirs = bench.peer(model, rows, family)
            against(f"{model}, {family}", bench.run("gwrkit", model, rows, family=family), theirs)
        if part == "growth":
            growth(bench)
        if part == "large":
            for model, ours, theirs in (("flexible", 100_000, 2000), ("gwr", 1_000_000, 20_000)):
                against(
                    f"{model}, on 50 times the rows",
                    bench.run("gwrkit", model, ours),
                    bench.peer(model, theirs),
                )
    if options.plot:
        plot(bench, options.plot)


if __name__ == "__main__":
    main()
