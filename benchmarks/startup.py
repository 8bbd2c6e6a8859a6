"""Import, compile and sampling time apart, in a new process with cold and then warm caches."""

import json
import os
import subprocess
import sys
import tempfile
import time


def measure():
    """Runs in the new process."""
    start = time.perf_counter()
    from numba.core import event

    import bayescop as bc
    from bayescop.core import compat
    from bayescop.inference import posterior
    from benchmarks._common import JOINT_T, moves

    compat.pymc()
    times, usual = {"import": time.perf_counter() - start, "sampling": 0.0}, posterior.briefly

    def timed(*arguments):
        begun = time.perf_counter()
        trace = usual(*arguments)
        times["sampling"] += time.perf_counter() - begun
        return trace

    posterior.briefly, compiling = timed, event.TimingListener()
    with event.install_listener("numba:compiler_lock", compiling):
        x = moves()
        JOINT_T.fit(x, seed=1, progress=False)
    result = times | {"compile": compiling.duration if compiling.done else 0.0, "end": time.time()}
    with event.install_recorder("numba:compile") as later:
        JOINT_T.fit(x[:400], seed=1, progress=False)
        for copula in (bc.copulas.Gumbel(), bc.copulas.Gumbel().flip()):
            bc.Model(JOINT_T.margins, copula).fit(x[:300], seed=1, progress=False)
    print(json.dumps(result | {"later": len(later.buffer) // 2}))


def new_process(environment):
    start, command = time.time(), [sys.executable, "-c", "from benchmarks.startup import measure; measure()"]
    found = json.loads(subprocess.run(command, env=environment, capture_output=True, check=True).stdout)
    return found | {"overhead": found["end"] - start - found["sampling"]}


def main():
    from benchmarks._common import seconds, show

    with tempfile.TemporaryDirectory() as folder:
        fresh = os.environ | {"BAYESCOP_CACHE_DIR": f"{folder}/fit"}
        runs = [new_process(fresh) for _ in range(6)]
        cold, found = runs[0], sorted(runs[1:], key=lambda run: run["overhead"] / run["sampling"])[2]
        for state, run in (("cold", cold), ("warm", found)):
            run["other"] = run["overhead"] - run["import"] - run["compile"]
            parts = (f"{name} {run[name]:.1f} s" for name in ("import", "compile", "sampling", "other"))
            print(f"{state} fit: {', '.join(parts)}")
        overhead = found["overhead"]
        show(
            "warm overhead, in times the sampling", overhead / found["sampling"], f"{overhead:.1f} s", most=2
        )
        show("compilations for three more fits", found["later"], "other data, family and rotation", most=0)
        fresh["BAYESCOP_CACHE_DIR"] = f"{folder}/demo"
        for name, words in {
            "--help": [],
            "demo": ["--out", f"{folder}/a"],
            "demo ": ["--out", f"{folder}/b"],
        }.items():
            command = [sys.executable, "-m", "bayescop", name.strip(), *words]
            took = seconds(
                lambda command=command: subprocess.run(command, env=fresh, capture_output=True, check=True)
            )
            print(
                f"bayescop {name.strip()}{ {'demo': ', cold', 'demo ': ', warm'}.get(name, '') }: {took:.1f} s"
            )


if __name__ == "__main__":
    main()
