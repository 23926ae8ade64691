import json
import pickle
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import panelqr as pq
from panelqr.storage.fits import _checksum
from tests.results.helpers import FEW, NO_FACTOR, close, fit, frame, run

pytestmark = pytest.mark.filterwarnings("error::panelqr.PanelQRWarning", "error::RuntimeWarning")

ROOT = Path(__file__).parents[2]
NEW = {"unit": ["DE", "FR"], "period": ["2003Q2", "2015Q2"], "x1": 0.5, "x2": -200.0, "x3": 0.0}


class Rational(pq.kernels.Kernel):
    def __init__(self, power=1.0):
        self.power = power

    def correlation(self, distance):
        return (1 + distance**2) ** -self.power


def squash(values):
    return np.tanh(values / 100)


def assert_same(loaded, res):
    assert str(loaded.summary()) == str(res.summary())
    for name in ("unit_params", "population_params", "fittedvalues"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(res, name), check_exact=True)
    xr.testing.assert_identical(loaded.draws("unit"), res.draws("unit"))


def reloaded(res, tmp_path, **supplied):
    res.save(tmp_path / "fit.nc")
    return pq.load(tmp_path / "fit.nc", **supplied)


@pytest.fixture(scope="module")
def data():
    return frame()


@pytest.fixture(scope="module")
def original(no_factor, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.nc"
    no_factor.save(path)
    return path


@pytest.fixture
def path(original, tmp_path):
    return Path(shutil.copy(original, tmp_path))


def test_a_round_trip_changes_nothing(each, tmp_path):
    loaded = reloaded(each, tmp_path)
    assert_same(loaded, each)
    assert loaded.predict(NEW).equals(each.predict(NEW))
    assert loaded.delta_gar({"x2": 1}, 0.1).equals(each.delta_gar({"x2": 1}, 0.1))
    before, after = each._fit.posterior, loaded._fit.posterior
    assert [part.name for part in after.parts] == [part.name for part in before.parts]
    assert (after.thin, set(after.arrays)) == (before.thin, set(before.arrays))
    for name, values in before.arrays.items():
        np.testing.assert_array_equal(after.arrays[name], values, strict=True)


def test_a_loaded_model_fits_again_to_the_same_draws(path, no_factor):
    loaded = pq.load(path)
    assert run(loaded.model).params.equals(no_factor.params)
    with pytest.raises(ValueError, match="cannot be extended"):
        loaded.extend(10)


def test_rearranged_results_stay_so(published, tmp_path):
    assert_same(reloaded(published.rearrange(), tmp_path), published.rearrange())


def test_a_model_without_a_formula_and_with_awkward_labels(data, tmp_path):
    rows = data.assign(
        unit=pd.Categorical(data["unit"] + " é/€"),
        period=data["period"].dt.to_timestamp().dt.tz_localize("Europe/Rome"),
    ).set_index(["unit", "period"])
    exog = rows[["x1", "x2"]].set_axis(["Δ x", "a/b"], axis=1)
    options = {"quantiles": FEW, "noncrossing": {"Δ x": "+"}, "basis": pq.priors.BSpline(5)}
    model = pq.PanelQuantReg(rows["y"], exog, factor=True, weights=1 + rows["x1"], **options)
    result = run(model, draws=4, warmup=0)
    assert_same(reloaded(result, tmp_path), result)


def test_a_new_process_predicts_the_same(data, tmp_path):
    rows = data.assign(x=data["x1"] + 1, g=np.where(data["x3"] > 0, "up", "down"), z=data["x2"])
    result = fit("y ~ np.log(x) + C(g) + center(z) | factor(w1)", rows, entity="unit")
    new = {"unit": ["DE", "FR"], "period": ["2003Q2", "2015Q2"], "x": [1.2, 1.7], "g": "up"}
    new["z"] = [-180.0, -150.0]
    result.save(tmp_path / "fit.nc")
    script = (
        "import json, sys, panelqr as pq;"
        "print(pq.load(sys.argv[1]).predict(json.loads(sys.argv[2])).to_numpy().tolist())"
    )
    command = [sys.executable, "-c", script, tmp_path / "fit.nc", json.dumps(new)]
    done = subprocess.run(command, capture_output=True, check=True, cwd=ROOT)
    assert json.loads(done.stdout) == result.predict(new).to_numpy().tolist()


def test_results_pickle(res, path, no_factor):
    assert_same(pickle.loads(pickle.dumps(res)), res)
    assert_same(pickle.loads(pickle.dumps(pq.load(path))), no_factor)


def test_xarray_reads_the_estimates(path, no_factor):
    stored = xr.load_dataset(path)
    close(stored["params"].sel(term="x2", tau=0.1), no_factor.params.loc["x2", 0.1], 0)
    close(stored["bse"], no_factor.bse, 0)
    close(stored["unit_params"].sel(entity="FR"), no_factor.unit_params.loc["FR"], 0)
    assert stored.attrs["panelqr_version"] == pq.__version__
    assert json.loads(stored.attrs["fit"])["record"]["seed"] == 0


def test_a_failed_save_leaves_the_old_file_whole(path, res, monkeypatch):
    def fail(self, target, **options):
        Path(target).write_bytes(b"half")
        raise OSError("No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(xr.Dataset, "to_netcdf", fail)
    with pytest.raises(OSError, match="No space"):
        res.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.999])
def test_a_truncated_file(path, share):
    whole = path.read_bytes()
    path.write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(pq.StorageError, match="truncated"):
        pq.load(path)


def test_foreign_files(path):
    xr.Dataset({"x": ("t", [1.0])}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(pq.StorageError, match="not a file of panelqr results"):
        pq.load(path)
    path.write_bytes(pickle.dumps({"x": 1}))
    with pytest.raises(pq.StorageError, match="not a file of panelqr results"):
        pq.load(path)
    with pytest.raises(FileNotFoundError):
        pq.load(path.with_name("other.nc"))


def test_a_newer_file(path):
    with h5py.File(path, "r+") as file:
        file.attrs["panelqr_format"] = 99
    with pytest.raises(pq.StorageError, match=r"format 99.*Upgrade"):
        pq.load(path)


@pytest.mark.parametrize("kind", ["link", "storage", "virtual"])
def test_a_file_cannot_reach_another(path, kind):
    other = shutil.copy(path, path.with_name("other.nc"))
    with h5py.File(path, "r+") as file:
        if kind == "link":
            file["more/extra"] = h5py.ExternalLink(other, "tau")
        elif kind == "storage":
            file.create_dataset("more/extra", (8,), "u1", external=[(other, 0, 8)])
        else:
            layout = h5py.VirtualLayout(file["tau"].shape, float)
            layout[:] = h5py.VirtualSource(other, "tau", file["tau"].shape)
            file.create_virtual_dataset("more/extra", layout)
    with pytest.raises(pq.StorageError, match="'more/extra' points to other data"):
        pq.load(path)


def test_a_changed_number_is_noticed(path):
    with h5py.File(path, "r+") as file:
        file["internal_average"][0, 0, 0, 0] += 1
    with pytest.raises(pq.StorageError, match="checksum"):
        pq.load(path)


def test_a_stored_formula_cannot_call_what_is_not_known_to_be_safe(path):
    stored, marker = xr.load_dataset(path), path.with_name("marker")
    described, call = json.loads(stored.attrs["fit"]), f"open({str(marker)!r}, 'w')"
    described["design"] |= {"formula": f"y ~ {call}", "terms": [[call]]}
    stored.attrs["fit"] = json.dumps(described)
    stored.assign_attrs(checksum=_checksum(stored)).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(pq.StorageError, match="open"):
        pq.load(path)
    assert not marker.exists()


def test_a_user_s_function_is_supplied_by_the_caller(data, tmp_path):
    model = pq.PanelQuantReg.from_formula("y ~ squash(x2) + C(unit)", data, quantiles=FEW)
    result, path = run(model, draws=4), tmp_path / "fit.nc"
    assert_same(reloaded(result, tmp_path, functions={"squash": squash}), result)
    with pytest.raises(pq.StorageError, match=r"functions=\{'squash'"):
        pq.load(path)
    with pytest.raises(pq.StorageError, match="no longer gives the rows"):
        pq.load(path, functions={"squash": lambda values: np.tanh(values / 101)})
    with pytest.raises(TypeError, match="dict by name"):
        pq.load(path, functions=[squash])


def test_a_user_s_component_is_supplied_by_the_caller(data, tmp_path):
    class Other(Rational):
        def correlation(self, distance):
            return np.exp(-distance)

    result, path = fit(NO_FACTOR, data, draws=4, kernel=Rational(2.0)), tmp_path / "fit.nc"
    loaded = reloaded(result, tmp_path, components={"Rational": Rational})
    with warnings.catch_warnings():  # Four draws may cross more often than the bound.
        warnings.simplefilter("ignore", pq.PanelQRWarning)
        assert loaded.crossing_bound().equals(result.crossing_bound())
    with pytest.raises(pq.StorageError, match=r"components=\{'Rational'"):
        pq.load(path)
    with pytest.raises(pq.StorageError, match="the one given has"):
        pq.load(path, components={"Rational": Rational(3.0)})
    with pytest.raises(pq.StorageError, match="another correlation"):
        pq.load(path, components={"Rational": Other(2.0)})
