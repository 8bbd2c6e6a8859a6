"""Whole GEV and GPD fits against the joint t model of the main job."""

import functools

import bayescop as bc
from bayescop.margins import GEV, GPD
from benchmarks._common import JOINT_T, moves, show, side_by_side

x, quiet = moves(), {"seed": 1, "progress": False}
peaks = functools.partial(bc.extremes.peaks_over_threshold, threshold=0)
cases = {
    "GEV, 65 maxima, xi 0": (bc.extremes.block_maxima, GEV(4, 0.2, 0).sample(65, seed=1)),
    "GEV, 1,227 maxima, xi −0.4": (bc.extremes.block_maxima, GEV(4, 0.2, -0.4).sample(1227, seed=1)),
    "GPD, 109 excesses, xi 0.5": (peaks, GPD(7, 0.5).sample(109, seed=1)),
    "GPD, 1,227 excesses, xi −0.4": (peaks, GPD(7, -0.4).sample(1227, seed=1)),
    "GPD, 20 excesses, xi −0.4": (peaks, GPD(7, -0.4).sample(20, seed=1)),
}
fits = [functools.partial(fit, data, **quiet) for fit, data in cases.values()]
joint, *each = side_by_side(lambda: JOINT_T.fit(x, **quiet), *fits)
for name, seconds in zip(cases, each, strict=True):
    show(f"times the joint t: {name}", seconds / joint, f"{seconds:.2f} s against {joint:.2f} s", most=1)
