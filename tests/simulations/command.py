"""What the simulation commands share: their options, checkpoints and printing."""

import argparse
import zlib
from pathlib import Path

import pandas as pd

from toolkit.simulation import simulate


def parse_options(description, runs):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--runs", type=int, default=runs, help="runs in each cell")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--checkpoints", type=Path, default=Path(".checkpoints"))
    return parser.parse_args()


def run_cell(options, name, generator, analyses, **labels):
    """Simulate one setting, with a seed and a checkpoint that follow from its name and labels."""
    name = "-".join([name, *map(str, labels.values())]).replace(" ", "_")
    table = simulate(
        generator,
        analyses,
        runs=options.runs,
        rng=zlib.crc32(name.encode()),
        n_jobs=options.jobs,
        checkpoint=options.checkpoints / f"{name}.jsonl",
    )
    return table.assign(**labels)


def show(title, table):
    """Print a table in Markdown."""
    table = table.reset_index()
    names = [
        " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name) for name in table
    ]
    rows = [names, ["---"] * len(names), *table.map(_cell).to_numpy().tolist()]
    print(f"\n{title}\n", *("| " + " | ".join(row) + " |" for row in rows), sep="\n")


def _cell(value):
    if pd.isna(value):
        return ""
    return f"{value:.3f}" if isinstance(value, float) else str(value)


def size_limit(runs):
    """The nominal 0.05 plus two Monte Carlo standard errors."""
    return 0.05 + 2 * (0.05 * 0.95 / runs) ** 0.5


def report_size(table, runs):
    over = table[table["rejected_or_falsified"] > size_limit(runs)]
    print(f"\n{table['failed'].sum()} failed analyses.")
    print(f"{len(over)} of {len(table)} cells are above {size_limit(runs):.4f}.")
    if len(over):
        print(
            over.drop(
                columns=[c for c in over if c.endswith("_se") or c == "first_error"]
            ).to_string()
        )
