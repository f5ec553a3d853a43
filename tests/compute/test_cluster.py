"""A real scheduler and worker processes, on loopback."""

import logging
import os
import signal
import socket
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import tifffile
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal

import fractalseg as fs
from fractalseg.batch.folders import run_folder
from fractalseg.batch.naming import plan
from fractalseg.batch.template import Template
from fractalseg.compute.workers import Workers


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield cluster.scheduler_address, client


def test_files_are_tasks(cluster, image, clean, tmp_path):
    for name in "abc":
        np.save(tmp_path / name, image)
    entries, workers = plan([tmp_path], tmp_path / "out"), Workers(scheduler=cluster[0])
    *outcomes, _ = run_folder(entries, tmp_path / "out", Template(fs.Settings()), workers)
    assert [outcome.status for outcome in outcomes] == ["done"] * 3
    assert_array_equal(fs.load(tmp_path / "out" / "b").labels, clean.labels)


def test_relative_paths_are_the_callers(cluster, image, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # the workers stay where they started
    for name, array in {"a": image, "b": image, "mask": image > -1}.items():
        np.save(name, array)
    out, template = Path("out"), Template(fs.Settings(), mask=Path("mask.npy"))
    entries = plan([Path("a.npy"), Path("b.npy")], out)
    *outcomes, _ = run_folder(entries, out, template, Workers(scheduler=cluster[0]))
    assert [outcome.status for outcome in outcomes] == ["done"] * 2
    assert_array_equal(fs.load("out/b").labels > 0, image > -1)


def test_tiles_of_a_file_are_tasks(cluster, image, clean, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.tile(image, (2, 2)), tile=(128, 128))
    options = {"model": clean.model, "tile": 256}
    remote = fs.segment(tmp_path / "a.tif", scheduler=cluster[0], **options)
    assert_array_equal(remote.labels, fs.segment(tmp_path / "a.tif", **options).labels)


def test_frames_survive_a_worker_lost_mid_run(cluster, image, clean):
    address, client = cluster
    victims = list(client.run(os.getpid).values())[:1]
    for step in fs.segment_iter(np.stack([image] * 10), model=clean.model, scheduler=address):
        if step.stage == "frames" and victims:
            os.kill(victims.pop(), signal.SIGTERM if os.name == "nt" else signal.SIGKILL)
    assert not victims
    assert_array_equal(step.result.labels, [fs.segment(image, model=clean.model).labels] * 10)


def test_a_scheduler_that_does_not_answer_is_named(image, clean, monkeypatch):
    monkeypatch.setattr("fractalseg.compute.workers._CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(fs.InputError, match="No dask scheduler answers"):
            fs.segment(np.stack([image] * 2), model=clean.model, scheduler=address)


def test_a_local_cluster_takes_no_dashboard_port():
    with ExitStack() as stack:
        scheduler = Workers(1)._local_cluster(stack).scheduler
        assert scheduler.http_server.address == "127.0.0.1"
        assert scheduler.http_server.port != 8787


def test_a_lost_scheduler_gives_a_sentence(image, clean):
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    own = LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **options
    )
    stack = np.stack([image] * 40)
    steps = fs.segment_iter(stack, model=clean.model, maps=False, scheduler=own.scheduler_address)
    with own:
        next(step for step in steps if step.stage == "frames")
    with pytest.raises(fs.InputError, match=r"scheduler was lost|cluster .* is gone"):
        list(steps)
