import numpy as np
import pytest
from threadpoolctl import ThreadpoolController

from jaxsdad import InputError
from jaxsdad.parallel.checkpoint import discard
from jaxsdad.parallel.compute import Compute
from jaxsdad.parallel.spread import spread

ROWS = np.arange(23.0)


def work(rows):
    """Each result depends on the whole block, as a batch of starts or chains does."""
    return {"total": rows + rows.sum(), "word": ["x" * int(row) for row in rows]}


def run(work=work, inputs="sums", **options):
    return spread(work, ROWS, block=5, inputs=inputs, compute=Compute(**options))


def stop_at_the_third_block(done, total):
    if done >= 15:
        raise KeyboardInterrupt


@pytest.mark.parametrize("workers", [1, 2, 7])
def test_the_blocks_are_the_same_on_any_number_of_workers(workers):
    found = run(workers=workers).arrays
    sums = np.repeat([10, 35, 60, 85, 63], 5)[:23]
    assert found["total"].tolist() == (ROWS + sums).tolist()
    assert [len(word) for word in found["word"]] == ROWS.tolist()


def test_blas_has_one_thread_while_workers_run_and_gets_its_own_back():
    blas = ThreadpoolController().select(user_api="blas")
    if not blas:
        pytest.skip("this BLAS has no threads to control")

    def threads():
        return min(library["num_threads"] for library in blas.info())

    with blas.limit(limits=2):
        assert set(run(lambda rows: {"n": np.full(len(rows), threads())}).arrays["n"]) == {1}
        with pytest.raises(KeyboardInterrupt):
            run(progress=stop_at_the_third_block)
        assert threads() == 2


def test_stopped_work_resumes_and_other_work_starts_afresh(tmp_path):
    folder = tmp_path / "checkpoint"
    with pytest.raises(KeyboardInterrupt):
        run(workers=1, checkpoint=folder / "stage", progress=stop_at_the_third_block)
    assert run(inputs="other", checkpoint=folder / "stage").resumed == 0
    again = run(workers=3, checkpoint=folder / "stage")
    assert again.resumed == 15
    np.testing.assert_equal(again.arrays, run().arrays)
    discard(folder)
    assert not folder.exists()


def test_python_code_has_no_digest_so_it_is_known_by_its_results(tmp_path):
    run(inputs=np.sin, checkpoint=tmp_path)
    assert run(inputs=np.sin, checkpoint=tmp_path).resumed == 23
    with pytest.raises(InputError, match="a different study"):
        run(lambda rows: work(rows + 1), inputs=np.cos, checkpoint=tmp_path)


def test_stages_share_one_bar():
    seen = []
    compute = Compute(1, progress=lambda *pair: seen.append(pair))
    for stage in range(2):
        spread(work, ROWS, block=20, inputs="", compute=compute.stage(23 * stage, 46))
    assert seen == [(done, 46) for done in (0, 20, 23, 23, 43, 46)]
