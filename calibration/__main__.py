"""python -m calibration [CASE ...]: each data set's result is kept as it comes, so a stopped run resumes."""

import argparse
import functools
import json
import sys
from pathlib import Path

from bayescop.core import scheduling
from bayescop.runtime.files import write_text
from bayescop.runtime.progress import Progress
from calibration import alarms, coverage, elsewhere, mixtures, ranks, vines, years

CHECKS = {
    case: check
    for check in (ranks, coverage, elsewhere, mixtures, alarms, vines, years)
    for case in check.CASES
}


def results(case, count, folder, workers):
    paths = [folder / case / f"{seed}.json" for seed in range(count)]
    missing = [seed for seed, path in enumerate(paths) if not path.exists()]
    work = functools.partial(CHECKS[case].replicate, case)
    for k, result in Progress(case, len(missing)).over(scheduling.completed(work, missing, workers)):
        write_text(paths[missing[k]], json.dumps(result))
    return [json.loads(path.read_text()) for path in paths]


def main():
    parser = argparse.ArgumentParser(prog="python -m calibration")
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CHECKS)}; by default all")
    parser.add_argument("--count", type=int, help="data sets for each case")
    parser.add_argument("--workers", type=int)
    parser.add_argument(
        "--out", type=Path, default=Path("results/calibration"), help="remove it to start afresh"
    )
    arguments, failed = parser.parse_args(), []
    for case in set(arguments.cases) - set(CHECKS):
        parser.error(f"there is no case {case}")
    for case in arguments.cases or CHECKS:
        check = CHECKS[case]
        found = results(case, arguments.count or check.COUNT, arguments.out, arguments.workers)
        table, as_expected = check.judge(case, found)
        diverged = sum(each["divergences"] > 0 for each in found)
        print(f"\n{case}: {len(found)} data sets, of which {diverged} had a divergence and are counted too")
        print(table.to_string(float_format="{:.4g}".format), flush=True)
        failed += [case] * (not as_expected)
    sys.exit(f"not as expected: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
