"""What holding a figure against its data adds to a fit and its risk."""

import bayescop as bc
from benchmarks._common import BOOK, JOINT_T, moves, seconds, show, side_by_side

x = moves()
MODELS = {
    "the joint t": JOINT_T,
    "GJR and DCC": bc.Model(bc.margins.GJR(), bc.copulas.StudentT(bc.copulas.DCC())),
}
for name, model in MODELS.items():
    fit = model.fit(x, seed=1, progress=False)
    fitting, without_rows = (
        seconds(lambda model=model: model.fit(x, seed=1, progress=False)),
        bc.Posterior(fit.draws, ()),
    )
    checked, unchecked = side_by_side(*(lambda each=each: each.risk(BOOK) for each in (fit, without_rows)))
    share = (checked - unchecked) / (fitting + unchecked)
    show(f"{name}: added time, in percent", 100 * share, f"{checked - unchecked:.2f} s", most=10)
