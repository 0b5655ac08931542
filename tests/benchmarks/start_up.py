"""Time some first calls in a new installation, and in a process that finds every kernel cached.

python -m tests.benchmarks.start_up

Each figure is the CPU time of a whole process, with its imports. A new installation is an empty
NUMBA_CACHE_DIR. "Compiling at once" is one with TOOLKIT_ALWAYS_COMPILE=1, and fills the cache.
"""

import argparse
import os
import re
import statistics
import subprocess
import sys
import tempfile

from tests.paths import DOCS

_IMPORTS = "import toolkit, toolkit_models, toolkit_balance"


def scripts():
    """Of 50 pairs, of the quickstart's 500, and of the 500 units in the recommended analysis."""
    quickstart = (DOCS / "examples" / "quickstart.py").read_text()
    study = f"{_IMPORTS}\n{quickstart[: quickstart.index('analysis = ')]}"
    analysis = f"{study}Analysis(study, Rosenbaum(2), balance=Univariate('severity')"
    page = (DOCS / "recommended.md").read_text()
    tiny = f"{_IMPORTS}\nstudy = toolkit.Study.from_differences(range(-10, 40))"
    return {
        "tiny_summary": f"{tiny}\ntoolkit.Analysis(study, toolkit_models.Rosenbaum(2)).summary()",
        "test": f"{analysis}).test()",
        "accurate": f"{analysis}, null=toolkit.SharpNull(tail='accurate')).test()",
        "sensitivity_value": f"{analysis}).sensitivity_value()",
        "plain_summary": f"{study}Analysis(study, Rosenbaum(2)).summary()",
        "summary": f"{analysis}).summary()",
        "recommended": re.search(r"```python\n(.*?)```", page, re.DOTALL)[1],
    }


def seconds(script, **environment):
    command = [sys.executable, "-c", f"{script}\nimport time\nprint(time.process_time())"]
    return float(subprocess.check_output(command, env=os.environ | environment).split()[-1])


def compare(script):
    with tempfile.TemporaryDirectory() as empty, tempfile.TemporaryDirectory() as cache:
        new = seconds(script, NUMBA_CACHE_DIR=empty, TOOLKIT_ALWAYS_COMPILE="0")
        compiling = seconds(script, NUMBA_CACHE_DIR=cache, TOOLKIT_ALWAYS_COMPILE="1")
        later = statistics.median(
            seconds(script, NUMBA_CACHE_DIR=cache, TOOLKIT_ALWAYS_COMPILE="0") for _ in range(3)
        )
    return f"{new:.1f} | {later:.1f} | {new / later:.1f} | {compiling:.1f}"


def main():
    work = scripts()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="?", choices=work)
    only = parser.parse_args().only
    imported = statistics.median(seconds(_IMPORTS) for _ in range(3))
    print(f"Importing the three packages takes {imported:.2f} s.\n")
    print("| work | new installation, s | later process, s | ratio | compiling at once, s |")
    print("| --- | --- | --- | --- | --- |")
    for name in [only] if only else work:
        print(f"| {name} | {compare(work[name])} |", flush=True)


if __name__ == "__main__":
    main()
