import os

import arviz as az
import h5py
import numpy as np
import pytest
import xarray as xr

import bayescop as bc


@pytest.fixture
def saved(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_fit_comes_back_whole(fit, saved):
    again = bc.load(saved)
    assert (again.model, again.seed, again.versions) == (fit.model, fit.seed, fit.versions)
    assert again.summary().equals(fit.summary())
    assert again.priors.equals(fit.priors)
    assert again.data.equals(fit.data)
    for group in ("posterior", "sample_stats", "log_likelihood"):
        for name, values in fit.idata[group].data_vars.items():
            np.testing.assert_array_equal(again.idata[group][name], values)


def test_arviz_opens_the_file(fit, saved):
    np.testing.assert_array_equal(
        az.from_netcdf(saved)["posterior"]["copula_nu"], fit.idata["posterior"]["copula_nu"]
    )


def test_priors_mixtures_and_problems_survive(moves, book, tmp_path):
    parts = [bc.copulas.Gumbel(bc.Prior("Gamma", alpha=2, beta=1, shift=1)).flip(), bc.copulas.Frank(3)]
    model = bc.Model(
        {"stock": bc.margins.Empirical(), "yield": bc.margins.Laplace()}, bc.copulas.Mixture(parts)
    )
    with pytest.warns(bc.ConvergenceWarning):
        fit = model.fit(moves, seed=1, draws=10, progress=False)
    fit.save(tmp_path / "fit.nc")
    again = bc.load(tmp_path / "fit.nc")
    assert (again.model, again.problems) == (model, fit.problems)
    assert again.risk(book, seed=1, paths=256).var.equals(fit.risk(book, seed=1, paths=256).var)


def test_an_interrupted_save_keeps_the_old_file(clayton_fit, saved, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    before = saved.read_bytes()
    monkeypatch.setattr(os, "replace", interrupt)
    with pytest.raises(KeyboardInterrupt):
        clayton_fit.save(saved)
    assert [path.read_bytes() for path in saved.parent.iterdir()] == [before]


def test_files_that_are_not_ours(saved):
    other = saved.with_name("other.nc")
    with pytest.raises(bc.InputError, match="no file"):
        bc.load(other)
    other.write_bytes(saved.read_bytes()[:5000])
    with pytest.raises(bc.InputError, match="damaged"):
        bc.load(other)
    xr.Dataset({"a": 1}).to_netcdf(other, engine="h5netcdf")
    with pytest.raises(bc.InputError, match="not a fit that bayescop saved"):
        bc.load(other)
    with h5py.File(saved, "r+") as file:
        file.attrs["bayescop_format"] = 99
    with pytest.raises(bc.InputError, match="format version 99"):
        bc.load(saved)
