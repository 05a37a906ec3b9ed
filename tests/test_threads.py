from threadpoolctl import threadpool_info, threadpool_limits

from skfd._threads import threads_for


def threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_overlapping_fits_restore_the_threads_when_the_last_one_ends():
    with threadpool_limits(2, "blas"):
        before, first, second = threads(), threads_for(5), threads_for(5)
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert min(threads()) == 1
        assert threads() == before
