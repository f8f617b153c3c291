"""What we need of other libraries. .ci/run repeats these at the lower bounds."""

import numpy as np
import scipy.linalg
import threadpoolctl


def test_threadpoolctl_can_limit_the_blas_of_numpy_and_scipy():
    scipy.linalg.cholesky(np.eye(2) @ np.eye(2))
    with threadpoolctl.threadpool_limits(1):
        pools = [pool for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"]
    if "openblas" in np.show_config("dicts")["Build Dependencies"]["blas"]["name"]:
        assert any("numpy" in pool["filepath"] for pool in pools)
    assert all(pool["num_threads"] == 1 for pool in pools)
