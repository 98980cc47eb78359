import errno
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import decay
import numpy as np
import pytest

import jaxsdad
from jaxsdad import InputError
from jaxsdad.cli import run
from jaxsdad.parallel import engine

COMMAND = ["ensemble", "decay.toml", "--size", "9000", "--no-report", "--workers", "1", "--out"]
SIGNAL_AT_THE_THIRD_CHUNK = """
import os, signal, sys, time
from jaxsdad import cli
from jaxsdad.parallel.checkpoint import Checkpoint

def save(store, start, arrays, save=Checkpoint.save, starts=[]):
    starts.append(start)
    if len(starts) == 3:
        os.kill(os.getpid(), getattr(signal, os.environ["SIGNAL"]))
        time.sleep(30)
    save(store, start, arrays)

signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
Checkpoint.save = save
cli.main()
"""


@pytest.fixture
def whole(tmp_path, monkeypatch):
    """The table of a run that was not stopped."""
    monkeypatch.chdir(tmp_path)
    decay.write(tmp_path)
    assert run([*COMMAND, "whole"]) == 0
    return Path("whole/results.csv").read_bytes()


def assert_resumes_to(whole):
    assert not Path("out/results.csv").exists()
    assert run([*COMMAND, "out"]) == 0
    assert json.loads(Path("out/summary.json").read_text())["resumed"] > 0
    assert Path("out/results.csv").read_bytes() == whole
    assert not Path("out/checkpoint").exists()


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize(("name", "status"), [("SIGKILL", -9), ("SIGINT", 128 + signal.SIGINT)])
def test_the_same_command_resumes_after_a_signal(whole, name, status):
    arguments = [sys.executable, "-c", SIGNAL_AT_THE_THIRD_CHUNK, *COMMAND, "out"]
    stopped = subprocess.run(arguments, env={**os.environ, "SIGNAL": name}, timeout=120)
    assert stopped.returncode == status
    assert_resumes_to(whole)


@pytest.mark.parametrize("target", ["os.fsync", "jaxsdad.report.folder.table_bytes"])
def test_it_resumes_after_a_full_disk(whole, monkeypatch, capsys, target):
    def fill_up(_):
        if len(list(Path("out/checkpoint").glob("*.npz"))) >= 2:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(target, fill_up)
        assert run([*COMMAND, "out"]) == 2
    assert "No space left" in capsys.readouterr().err
    assert not list(Path("out").rglob(".writing-*"))
    assert_resumes_to(whole)


def members(checkpoint, study=None, **options):
    options = {"size": 700, "bands": False, "workers": 1, **options}
    return jaxsdad.ensemble(study or decay.study(), checkpoint=checkpoint, **options)


def test_damaged_chunks_run_again(tmp_path):
    first = members(tmp_path)
    chunk = tmp_path / "members-0-256.npz"
    content = bytearray(chunk.read_bytes())
    content[300] ^= 1
    for damaged in (content, content[:100], b""):
        chunk.write_bytes(damaged)
        again = members(tmp_path)
        assert again.resumed == 700 - 256
        assert (again["left"] == first["left"]).all()


def test_it_refuses_to_resume_other_work(tmp_path):
    study = decay.study()
    members(tmp_path)
    before = sorted(tmp_path.iterdir())
    for changed in [
        study.with_values({"volume": 2}),
        study.replace(solver=jaxsdad.Solver(rtol=1e-5)),
        study.replace(reactor=jaxsdad.Batch(3)),
    ]:
        with pytest.raises(InputError, match="a different study"):
            members(tmp_path, changed)
    for options in ({"seed": 1}, {"size": 701}):
        with pytest.raises(InputError, match="different samples"):
            members(tmp_path, **options)
    assert sorted(tmp_path.iterdir()) == before
    assert members(tmp_path, study.replace(description="reworded")).resumed == 700


def test_a_checkpoint_of_format_1_is_read(tmp_path):
    members(tmp_path, size=40)
    for chunk in tmp_path.glob("*.npz"):
        chunk.unlink()
    shutil.copy(Path(__file__).with_name("samples") / "members-0-32.npz", tmp_path)
    found = members(tmp_path, size=40)
    assert found.resumed == 32
    np.testing.assert_allclose(found["left"], found["start"] * np.exp(-2 * found["k"]), rtol=1e-3)


def test_results_do_not_depend_on_chunks_or_workers(monkeypatch):
    usual, seen = members(None), []
    monkeypatch.setattr(engine.Simulate, "capacity", lambda _: engine.Capacity(1, 4096))
    monkeypatch.setattr("jaxsdad.parallel.chunks._FASTEST_GROWTH", 2)
    other = members(None, workers=3, progress=lambda done, total: seen.append(done))
    np.testing.assert_allclose(other["left"], usual["left"], rtol=1e-12)
    assert len(seen) > 10
    assert seen == sorted(seen)
    assert seen[-1] == 700
