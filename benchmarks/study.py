"""A whole study: the search and fit, then ``summary()``, then ``conf_int()``.

Run it on an idle machine as ``python benchmarks/study.py DATA_FOLDER --released SRC``, where SRC is
the ``src`` folder of an earlier version. It takes about twenty minutes.
"""

import argparse

from speed import Bench

#: The model, the data and the rows of the studies that the release runs too.
AGAINST_RELEASE = [
    ("gwr", "King", 3000),
    ("gwr", "King", 20_000),
    ("gwr", "King, no view", 20_000),
    ("flexible", "King", 3000),
    ("flexible", "King", 20_000),
]
MODELS, ROWS = ("gwr", "mixed", "flexible"), (3000, 20_000, 100_000)


def show(run, yardstick=None):
    fit, summary, intervals = run["steps"]
    line = f"{fit:.2f} + {summary:.2f} + {intervals:.2f} s"
    line += f", the last two {(summary + intervals) / fit:.1f} times the first"
    if yardstick:
        line += f", {run['seconds'] / yardstick['seconds']:.1f} times as long in all"
    name = f"{run['program']}, {run['model']}{', pooled' * ('pooling' in run)}"
    print(f"{name}, {run['data']}, {run['rows']:,}: {line}, AICc {run['aicc']:.1f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--released")
    parser.add_argument("--rows", nargs="*", type=int, default=ROWS)
    asked = parser.parse_args()
    bench = Bench(asked.folder, asked.released)
    for job in AGAINST_RELEASE:
        show(ours := bench.run("gwrkit", *job, study=True))
        if asked.released:
            show(bench.run("released", *job, study=True), ours)
    for rows in asked.rows:
        for model in MODELS:
            for settings in ({}, {"pooling": "auto"}):
                show(bench.run("gwrkit", model, "clustered", rows, study=True, **settings))


if __name__ == "__main__":
    main()
