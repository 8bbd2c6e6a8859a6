"""Many columns: python -m benchmarks.wide [PART ...], of scaling, dow-gaussian, dow-t, dow-vine and 200-columns."""

import functools
import resource
import subprocess
import sys
import time

import numpy as np

import bayescop as bc
from bayescop.copulas import Blocks, Equicorrelation, Factors, Gaussian, StudentT, Vine
from bayescop.data.observations import observations_of
from bayescop.inference.target import Target
from benchmarks._common import DATA, show, side_by_side

MARGIN = bc.margins.StudentT(0.0, 0.01, 4.0)


def simulated(columns, rows):
    """Rows under a t copula with two latent factors, and the model that made them."""
    loadings = np.random.default_rng(1).uniform([0.4, -0.5], [0.75, 0.5], (columns, 2))
    truth = bc.Model([MARGIN] * columns, StudentT(Factors(2, loadings), 8.0))
    return truth.sample(rows, seed=1), truth


def built(rho, x):
    data = observations_of(x)
    target = Target(bc.Model(bc.margins.SkewT(), StudentT(rho)).law_for(data), data)
    return functools.partial(target.program.gradient("log_posterior"), target.space.guess())


def scaling():
    narrow, wide = simulated(3, 100)[0], simulated(30, 100)[0]
    small, large = side_by_side(lambda: built(None, narrow)(), lambda: built(None, wide)())
    show(
        "time to the first gradient, 30 columns against 3",
        large / small,
        f"{large:.2f} s against {small:.2f} s",
        most=2,
    )
    structures = {
        "equal": lambda d: Equicorrelation(),
        "blocks": lambda d: Blocks(np.arange(d) % 5),
        "factors": lambda d: Factors(3),
    }
    for name, rho in structures.items():
        small, large = 1e3 * side_by_side(
            *(built(rho(d), simulated(d, 100)[0]) for d in (20, 200)), repeats=31
        )
        show(
            f"{name}: a gradient, 200 columns against 20",
            large / small,
            f"{large:.1f} ms against {small:.2f} ms",
            most=12,
        )


def whole(name, model, x, draws=4000):
    """Fit, and give the risk of equal holdings under this many draws."""
    wall, cpu = time.perf_counter(), time.process_time()
    fit, book = (
        model.fit(x, seed=1, progress=False),
        {column: bc.Stock(column, 100 / x.shape[1]) for column in x},
    )
    print(bc.Posterior(fit.draws.thinned(draws), fit.problems).risk(book, seed=1), flush=True)
    wall, cpu, table = (time.perf_counter() - wall) / 60, (time.process_time() - cpu) / 60, fit.summary()
    show(f"{name}: minutes", wall, f"{cpu:.1f} minutes of CPU", most=10)
    show(f"{name}: GB", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, "the whole process", most=2)
    detail = f"R-hat {table['r_hat'].max():.3f}, ESS {table['ess_bulk'].min():.0f}, {len(table)} parameters"
    show(f"{name}: convergence problems", len(fit.problems), detail, most=0)
    return fit, book


def dow(copula):
    if not (path := DATA / "dow30_prices.csv").exists():
        print("skipped: set BAYESCOP_DATA to a folder with dow30_prices.csv")
        return
    levels = bc.read_table(path)
    x = bc.changes(levels, dict.fromkeys(levels, "log"))
    whole(f"Dow 30, {bc.copulas.name_of(copula)}", bc.Model(bc.margins.SkewT(), copula), x)


def dow_vine():
    times = []
    for copula in (Vine(trees=3), StudentT()):
        start = time.process_time()
        dow(copula)
        times.append(time.process_time() - start)
    show(
        "three trees against the t, in CPU time",
        times[0] / times[1],
        f"{times[0]:.0f} s against {times[1]:.0f} s",
        most=1,
    )


def two_hundred():
    x, truth = simulated(200, 150)
    fit, book = whole("200 columns", bc.Model(bc.margins.StudentT(nu=4.0), StudentT(Factors(2))), x, 200)
    print("The truth:", truth.risk(book, paths=1 << 16, seed=1), sep="\n")
    pairs, loadings = np.triu_indices(200, 1), fit.draws.thinned(400).values["copula.rho.loadings"]
    lower, upper = np.quantile([(own @ own.T)[pairs] for own in loadings], [0.05, 0.95], axis=0)
    real = truth.copula.rho.full_matrix(200)[pairs]
    show(
        "correlations inside their 90% band",
        np.mean((lower < real) & (real < upper)),
        f"of {real.size:,}",
        least=0.8,
    )


PARTS = {
    "scaling": scaling,
    "dow-gaussian": lambda: dow(Gaussian()),
    "dow-t": lambda: dow(StudentT()),
    "dow-vine": dow_vine,
    "200-columns": two_hundred,
}
if len(sys.argv) == 2:
    PARTS[sys.argv[1]]()
else:  # each in a process of its own, which has its own peak of memory
    for part in sys.argv[1:] or PARTS:
        subprocess.run([sys.executable, "-m", "benchmarks.wide", part], check=True)
