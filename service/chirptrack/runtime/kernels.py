"""Filling the cache of compiled kernels. As a child process it does just that, and gives the compiler's memory back."""

from chirptrack.workers.children import join_parent


def kernels_cached() -> bool:
    from chirptrack import conditioning, tracking
    from chirptrack.estimation import estimator

    return estimator.kernels_cached() and conditioning.kernels_cached() and tracking.kernels_cached()


def compile_kernels() -> None:
    from chirptrack import Array, Estimator, conditioning, tracking

    for method in ("low-cost", "sequential", "coherent"):
        array = Array.uniform_linear(8, 1.5, 1500)
        Estimator(array, sample_rate_hz=100, carrier_hz=450, order=2, method=method).prepare(128)
    conditioning.compile_kernels()
    tracking.compile_kernels()


if __name__ == "__main__":
    parent = join_parent()
    compile_kernels()
    parent.send("done")
