"""Speed as ratios within one run. Usage: python benchmarks/speed.py [SECTION...]"""

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from functools import partial

import numpy as np
from baseline import Baseline, adjoint, difference, library_leaders
from common import medians, paper_leaders, print_heading, print_machine, print_row, seconds

import fractalseg as fs
from fractalseg.compute.generators import last
from fractalseg.compute.threads import split, thread_count, thread_limit, thread_map
from fractalseg.pipeline.arguments import make_document
from fractalseg.pipeline.pieces import Cache
from fractalseg.pipeline.update import update
from fractalseg.solvers.fractal import FractalFit
from fractalseg.solvers.minimising import METHODS

LOGS = paper_leaders()
PROBLEM = FractalFit(LOGS, (2, 5), "coupled").problem(30, 3)
IMAGE = fs.synthesize()[0]
PEER_ITERATIONS = 5000
SWEEP_BYTES = 56  # a pixel and iteration: x and y are read and written, x₀ is read


def report(what, ours, reference, ratio=None):
    ratio = ratio or f"{reference / ours:,.1f} times faster"
    print_row(what, f"{ours * 1e3:,.2f} ms", f"{reference * 1e3:,.1f} ms", ratio)


def solve():
    """The baseline's gap is not timed. Our solve is timed between its stretches."""
    baseline, spent, iterations, ours = Baseline(LOGS), 0.0, 0, []
    fs.solve(LOGS)
    while baseline.gap() >= 1e-4:
        spent += seconds(partial(baseline.iterate, 100))
        iterations += 100
        if iterations % 1000 == 100:
            ours.append(seconds(partial(fs.solve, LOGS)))
    report(f"To a gap of 10⁻⁴ ({iterations:,} baseline iterations)", np.median(ours), spent)


def iteration():
    baseline, method = Baseline(LOGS), METHODS["acpd"](PROBLEM, None)
    size = IMAGE.size * SWEEP_BYTES // 2
    source, target = np.ones((2, size), np.uint8)
    spans = [slice(*span) for span in split(size, thread_count())]

    def stream(span):
        for _ in range(100):
            np.copyto(target[span], source[span])

    plain, ours, copy = medians(
        partial(baseline.iterate, 20),
        partial(method.advance, 320),
        partial(thread_map, stream, spans),
        repeats=11,
    )
    report("One AcPD iteration", ours / 320, plain / 20)
    limit = f"{copy / 100 / (ours / 320):.0%} of {2 * size * 100 / copy / 1e9:.0f} GB/s"
    report("The same, against copying its 56 bytes a pixel", ours / 320, copy / 100, limit)


def rof():
    import pylops
    import pyproximal
    from skimage.restoration import denoise_tv_chambolle

    noisy = FractalFit(LOGS.astype(np.float64), (2, 5), "rof").regression[1]

    def objective(h):
        h = h.reshape(noisy.shape).astype(np.float64)
        return ((h - noisy) ** 2).sum() / 2 + 2 * np.hypot(*difference(h)).sum()

    gradient = pylops.FunctionOperator(
        lambda x: difference(x.reshape(noisy.shape)).ravel(),
        lambda y: adjoint(y.reshape(2, *noisy.shape)).ravel(),
        2 * noisy.size,
        noisy.size,
    )
    step = 0.99 / np.sqrt(8)
    terms = pyproximal.L2(b=noisy.ravel()), pyproximal.L21(ndim=2, sigma=2.0), gradient
    peers = {
        "scikit-image's `denoise_tv_chambolle`": lambda: denoise_tv_chambolle(
            noisy, weight=2, eps=0, max_num_iter=PEER_ITERATIONS
        ),
        "PyProximal's primal-dual": lambda: pyproximal.optimization.primaldual.PrimalDual(
            *terms, noisy.ravel(), tau=step, mu=step, niter=PEER_ITERATIONS
        ),
    }
    for name, peer in peers.items():
        answers = []
        spent = seconds(lambda peer=peer, answers=answers: answers.append(peer()))
        for limit in range(5, 2000, 5):
            ours = partial(fs.solve, LOGS, penalty="rof", lam=2, tol=1e-9, max_iter=limit)
            if objective(ours().h) <= objective(answers[0]):
                report(f"ROF to the objective of {name}", medians(ours)[0], spent)
                break
        else:
            print_row(f"ROF to the objective of {name}", "not reached", "", "")


def leaders():
    report("Leaders", *medians(partial(fs.log_leaders, IMAGE), partial(library_leaders, IMAGE)))


def sizes():
    for shape in ((1620, 1620), (509, 1021)):
        image = fs.synthesize(shape)[0]
        pixels = image.size / IMAGE.size
        for name, job, small, large in (
            ("Solve", fs.solve, LOGS, fs.log_leaders(image)),
            ("Whole job", fs.segment, IMAGE, image),
        ):
            base, ours = medians(partial(job, small), partial(job, large))
            ratio = f"{ours / base:.1f} times the time, {ours / base / pixels:.2f} a pixel"
            report(f"{name}, {shape[0]}×{shape[1]} against 512²", ours, base, ratio)


def job():
    baseline = Baseline(LOGS)
    ours, plain = medians(partial(fs.segment, IMAGE), partial(baseline.iterate, 30), repeats=9)
    ratio = f"the time of {30 * ours / plain:.0f} baseline iterations"
    report("The whole job, `fs.segment`, against one baseline iteration", ours, plain / 30, ratio)


def live_reruns(shape):
    """Functions that move λ a little, and wait for the first regions or for the end."""
    image = fs.synthesize(shape)[0]
    cache = Cache(is_watched=True)
    shown = last(update(make_document(image), cache=cache)).result
    weights = iter(shown.settings.lam * 1.2 ** np.arange(1, 99))

    def rerun():
        return update(
            replace(shown.document, settings=fs.Settings(lam=next(weights))), shown, cache
        )

    return lambda: next(step for step in rerun() if step.labels is not None), lambda: last(rerun())


def live():
    for shape in ((512, 512), (2048, 2048)):
        preview, whole = live_reruns(shape)
        report(
            f"Live at {shape[0]}²: first regions, against the whole rerun", *medians(preview, whole)
        )


def _kernel_times():
    image = fs.synthesize()[0]
    jobs = {"One acpd iteration": (partial(METHODS["acpd"](PROBLEM, None).advance, 16), 16)}
    jobs["Leaders"] = partial(fs.log_leaders, image), 1
    with thread_limit(1):
        return {name: medians(job, repeats=9)[0] / count for name, (job, count) in jobs.items()}


def vectorised():
    """Compile the kernels again with LLVM's vectorisers off. ADMM has explicit vectors."""
    with tempfile.TemporaryDirectory() as cache:
        scalar = {"NUMBA_LOOP_VECTORIZE": "0", "NUMBA_SLP_VECTORIZE": "0", "NUMBA_CACHE_DIR": cache}
        output = subprocess.check_output([sys.executable, __file__, "-"], env=os.environ | scalar)
    for (name, ours), plain in zip(
        _kernel_times().items(), json.loads(output).values(), strict=True
    ):
        report(f"{name} on one thread, against scalar code", ours, plain)


def libraries():
    """Why one click has a k-means of its own: the import, after all that a click has imported."""
    script = (
        "import time, fractalseg as fs; fs.segment(fs.synthesize(128)[0]); "
        "start = time.perf_counter(); import sklearn.cluster; print(time.perf_counter() - start)"
    )
    importing = min(
        float(subprocess.check_output([sys.executable, "-c", script])) for _ in range(3)
    )
    (click,) = medians(partial(fs.segment, IMAGE, maps=False))
    report("The regions of one click, against importing scikit-learn's k-means", click, importing)


SECTIONS = (libraries, solve, iteration, rof, leaders, sizes, job, live, vectorised)

if __name__ == "__main__":
    if sys.argv[1:] == ["-"]:
        print(json.dumps(_kernel_times()))
        sys.exit()
    print_machine()
    print_heading("What", "Ours", "Reference", "Ratio")
    for section in SECTIONS:
        if section.__name__ in sys.argv or len(sys.argv) == 1:
            section()
