"""Copies of stores, at paths and at URLs. Whatever is there stays whole until the copy is."""

import functools
import http.server
import itertools
import os
import shutil
import sys
import threading
from pathlib import Path

import fsspec
import numpy as np
import pytest
import xarray as xr

import sweep
from sweep._store.remote import RemotePath


def solve(n):
    return {"y": n**2, f"only_{n % 2}": "text", "series": np.full(3, float(n))}


@pytest.fixture(scope="module")
def stores(run, tmp_path_factory):
    """Two stores with other rows and other columns."""
    folder = tmp_path_factory.mktemp("stores")
    for name, sizes in ("old", [1, 3, 5, 7]), ("new", [2, 4, 8]):
        run({"grid": {"n": sizes}, "solvers": [solve]}, folder / f"{name}.zarr")
    return folder / "old.zarr", folder / "new.zarr"


def is_same(a, b):
    return sweep.load(a)["solve"].dataset.equals(sweep.load(b)["solve"].dataset)


@pytest.fixture(scope="module")
def s3():
    from moto.server import ThreadedMotoServer

    (server := ThreadedMotoServer("127.0.0.1", 0, verbose=False)).start()
    endpoint = "http://{}:{}".format(*server.get_host_and_port())
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setitem(
            fsspec.config.conf, "s3", {"endpoint_url": endpoint, "key": "a", "secret": "b"}
        )
        (system := fsspec.filesystem("s3", use_listings_cache=False)).mkdir("results")
        yield system
    server.stop()


@pytest.mark.slow
def test_every_command_reads_a_store_on_s3(cli, s3, stores):
    old, new = stores
    url = "s3://results/deep/copy.zarr"
    assert cli("export", old, url) == (0, f"{url}\n")
    assert is_same(url, old)
    for command in (
        ("status", url),
        ("fit", url, "-x", "n", "-y", "y"),
        ("plot", url, "-x", "n"),
        ("table", url),
        ("compare", url, old),
        ("report", url),
        ("export", url),
        ("export", url, "s3://results/flat.csv"),
        ("export", url, "back.zarr"),
    ):
        assert cli(*command)[0] == 0, command
    assert Path("copy-figures/report.html").exists() and Path("copy.csv").exists()
    assert s3.cat_file("results/flat.csv") == Path("copy.csv").read_bytes()
    assert is_same("back.zarr", old)
    assert "--overwrite" in cli("export", new, url)[1]
    assert cli("export", new, url, "--overwrite")[0] == 0
    assert is_same(url, new)
    for command, message in (
        (("status", "s3://results/absent.zarr"), "there is no store"),
        (("status", "nothing://a.zarr"), "Protocol not known"),
        (("export", old, "s3://reslts/a.zarr"), "cannot reach"),
        (("export", old, "s3://reslts/a.csv"), "cannot reach"),
        (("export", old, old, "--overwrite"), "left alone"),
        (("export", url, url, "--overwrite"), "left alone"),
        (("drop", url, "--where", "n=1", "-y"), "on this machine's disk"),
        (("plot", url, "-x", "n", "--out", "s3://results/a.png"), "on this machine's disk"),
    ):
        code, printed = cli(*command)
        assert (code, message in printed) == (2, True), printed
    assert s3.ls("") == ["results"]


@pytest.mark.slow
@pytest.mark.parametrize("place", ["s3://results/", "memory://", ""])
def test_a_path_is_no_pattern(s3, stores, place):
    old, new = stores
    sweep.export(old, neighbour := f"{place}run1.zarr")
    for name in ["run[1]"] if place.startswith("s3") else ["run[1]", "run*", "run?"]:
        sweep.export(old, f"{place}{name}.zarr")
        assert is_same(sweep.export(new, f"{place}{name}.zarr", overwrite=True), new)
        table = sweep.export(new, f"{place}{name}.csv")
        assert RemotePath(table).has("") if place else table.exists()
    assert is_same(neighbour, old)


def test_a_link_stays_and_its_target_is_replaced(stores):
    old, new = stores
    for suffix in "zarr", "csv":
        sweep.export(old, f"run7.{suffix}")
        os.symlink(f"run7.{suffix}", f"latest.{suffix}")
        sweep.export(new, f"latest.{suffix}", overwrite=True)
        assert os.path.islink(f"latest.{suffix}")
    assert is_same("run7.zarr", new)
    assert len(Path("run7.csv").read_text().splitlines()) == 4
    with pytest.raises(sweep.InputError, match="left alone"):
        sweep.export("run7.zarr", "latest.zarr", overwrite=True)


def test_only_a_store_is_replaced(stores, write):
    notes = write("notes.zarr/keep.txt", "mine")
    fsspec.filesystem("memory").pipe_file("/notes.zarr/keep.txt", b"mine")
    for target in "notes.zarr", "memory://notes.zarr":
        with pytest.raises(sweep.InputError, match=r"no store|not a proxsweep store"):
            sweep.export(stores[0], target, overwrite=True)
    assert os.listdir("notes.zarr") == [notes.name]
    assert list(RemotePath("memory://notes.zarr").sizes()) == [notes.name]


@pytest.mark.slow
@pytest.mark.parametrize("is_there", [True, False])
@pytest.mark.parametrize("place", ["memory://interrupted/", ""])
def test_an_interrupted_export_leaves_the_old_store_and_can_be_repeated(
    monkeypatch, stores, place, is_there
):
    old, new = stores
    owner, name = (RemotePath, "upload") if place else (os, "replace")
    step = getattr(owner, name)
    for allowed in itertools.count(0, int(os.environ.get("STRIDE", "11"))):
        target, left = f"{place}{is_there}{allowed}.zarr", itertools.count(allowed, -1)
        if is_there:
            sweep.export(old, target)

        def interrupted(*arguments, left=left):
            if next(left) <= 0:
                raise KeyboardInterrupt
            step(*arguments)

        with monkeypatch.context() as patch:
            patch.setattr(owner, name, interrupted)
            try:
                sweep.export(new, target, overwrite=is_there)
                break
            except KeyboardInterrupt:
                pass
        try:
            is_done = is_same(target, new)
            assert is_done or (is_there and is_same(target, old))
        except sweep.InputError as error:
            assert not is_there and "there is no store" in str(error)
            is_done = False
        assert is_same(sweep.export(new, target, overwrite=is_there or is_done), new)
    assert allowed > 30


@pytest.mark.parametrize("target", ["memory://held.zarr", "held.zarr"])
def test_an_open_reader_gets_its_own_rows_or_an_error(stores, target):
    old, new = stores
    sweep.export(old, target)
    cube, flat, own = sweep.load(target)["solve"], xr.open_zarr(target), xr.open_zarr(target).load()
    for _ in range(3):
        sweep.export(new, target, overwrite=True)
        with pytest.raises(sweep.InputError, match="rewritten since it was opened"):
            cube.series.load()
        for name in "y", "n", "only_1":
            try:
                values = flat[name].values
            except (ValueError, RuntimeError):
                continue
            np.testing.assert_array_equal(values, own[name].values)
    assert "only_1" not in xr.open_zarr(target, consolidated=False)


def test_other_protocols(stores):
    old = stores[0]
    shutil.make_archive("packed", "zip", old.parent, old.name)
    assert is_same("zip://old.zarr::packed.zip", old)
    assert is_same(sweep.export(old, Path("deep/copy.zarr").absolute().as_uri()), old)


@pytest.fixture
def site(stores):
    """Serves a copy of a store, but only to requests that carry a token."""

    class Handler(http.server.SimpleHTTPRequestHandler):
        def send_head(self):
            return super().send_head() if self.path.endswith("?token=a1") else self.send_error(403)

        def log_message(self, *_):
            pass

    shutil.copytree(stores[0], "site/all.zarr")
    handler = functools.partial(Handler, directory=os.path.abspath("site"))
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/all.zarr"
        server.shutdown()


@pytest.mark.slow
def test_a_store_on_the_web(cli, site, stores):
    assert is_same(url := f"{site}?token=a1", stores[0])
    assert cli("export", url) == (0, f"{Path('all.csv').absolute()}\n")
    assert "403" in cli("status", site)[1]
    os.remove("site/all.zarr/y/c/0")
    assert "'y' has lost 4 of 4" in cli("status", url)[1]


@pytest.mark.parametrize(("protocol", "extra"), [("https", "https"), ("s3", "s3")])
def test_a_missing_package_names_the_extra(monkeypatch, protocol, extra):
    for module in "fsspec.implementations.http", "s3fs":
        monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.delitem(sys.modules["fsspec.registry"]._registry, protocol, raising=False)
    with pytest.raises(sweep.InputError, match=rf"proxsweep\[{extra}\]"):
        sweep.load(f"{protocol}://127.0.0.1:9/a.zarr")


@pytest.mark.slow
def test_a_tilde_is_the_home_folder(cli, monkeypatch, stores, tmp_path, write):
    monkeypatch.setenv("HOME", str(home := tmp_path / "home"))
    store = stores[0]
    for command, made in (
        (("report", store, "--out=~/r.html"), "r.html"),
        (("plot", store, "-x", "n", "--out=~/figures/a.png"), "figures/a.png"),
        (("export", store, "~/a.csv"), "a.csv"),
        (("export", store, "~/a.nc"), "a.nc"),
        (("export", store, "~/b.zarr"), "b.zarr"),
        (("export", "~/b.zarr"), "b.csv"),
        (("merge", store, "--out=~/c.zarr"), "c.zarr"),
        (("new", "~/mine"), "mine.yaml"),
    ):
        assert cli(*command)[0] == 0, command
        assert (home / made).exists()
    write(home / "cluster.yaml", "profiles: {lab: {workers: 1}}")
    assert sweep.dry_run("~/mine.yaml", cluster="lab", cluster_file="~/cluster.yaml").workers == 1
    assert not Path("~").exists()
    assert sweep.export(store, "~no-such-user.csv").exists()
