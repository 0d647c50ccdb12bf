"""One point of `solve` on a local cluster. Needs an idle machine.

python benchmarks/cluster.py           both tables
python benchmarks/cluster.py busy      only this

The scheduler lives in this process, so its time counts as the driver's.
"""

import logging
import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from math import inf

import numpy as np
from commands import main
from distributed import Client, LocalCluster, get_task_stream

import fermibeads as fb
from fermibeads.mc.solve.extrapolated import LONGEST_TURN
from fermibeads.methods.solving import unsolved
from fermibeads.runs.cluster import Cluster
from fermibeads.runs.driver import Control, drive

DOT, TAUS, SECONDS = fb.System(3, 3, 2, fb.Coulomb(2)), (2, inf), 60


def job_at(tau, seconds):
    method = "diffusion" if tau == inf else None
    return unsolved(DOT, tau, seconds=seconds, seed=1, ground_method=method)


def local(workers, threads=1):
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    return LocalCluster(n_workers=workers, threads_per_worker=threads, memory_limit=0, **options)


def busy():
    """A worker for each core, all but one of which join after 5 s. Only the later half counts."""
    yield "tau", "Energy", "Busy", "Driver", "Transfers"
    for tau in TAUS:
        jobs = [job_at(tau, SECONDS)]
        point = {0: jobs[0]}, lambda _, steps, jobs=jobs: jobs.extend(steps(jobs[0]))
        with local(1) as made, Client(made) as client, ThreadPoolExecutor() as pool:
            solving = pool.submit(drive, *point, Control(scheduler=made.scheduler_address))
            time.sleep(5)
            made.scale(os.cpu_count())
            time.sleep(SECONDS / 2)
            with get_task_stream(client) as stream:
                start, used = time.time(), time.process_time()
                assert not solving.result()
                wall, used = time.time() - start, time.process_time() - used
        seconds = {}
        for task in stream.data:
            for part in task["startstops"]:
                key = part["action"], task["worker"]
                seconds[key] = seconds.get(key, 0) + part["stop"] - max(part["start"], start)
        shares = [x / wall for (action, _), x in seconds.items() if action == "compute"]
        cells = " and ".join(f"{x:.0%}" for x in shares), f"{used / wall:.1%}"
        moved = len(stream.data) * round_trip(jobs[-1]) / wall
        yield tau, jobs[-1].energy, *cells, f"{moved:.1%}", len(shares) == os.cpu_count()


def round_trip(job):
    """The seconds to send a group to a worker and back, with nothing to do there."""
    run = (job.runs[-1] if job.plan.tau == inf else job).runs[-1]
    with local(1) as made, closing(Cluster(made.scheduler_address)) as machine:
        times = []
        for _ in range(10):
            start = time.perf_counter()
            machine._run(lambda waited: None, run.advances(run.sweeps)[:1])
            times.append(time.perf_counter() - start)
    return float(np.median(times))


def limit():
    """What the driver does for each group it does alone, while the workers wait.

    With c seconds of that in a task of t, W workers are busy for t / (t + W c) of the time.
    """
    yield "tau", "Groups", "Driver's ms for each task", "Workers that would be half idle"
    for tau in TAUS:
        job = job_at(tau, 3600)
        with local(2, 8) as made, closing(Cluster(made.scheduler_address)) as machine:
            machine.slots(1)
            steps = machine.checkpoints(job)
            next(job for job in steps if job.verdict.is_limit)
            with get_task_stream(machine.client) as tasks:
                used = time.process_time()
                next(steps), next(steps)
                each = time.process_time() - used
        each /= len(tasks.data)
        yield (
            tau,
            16,
            f"{1e3 * each:.0f}",
            round(LONGEST_TURN / 2 / each),
            True,
        )


if __name__ == "__main__":
    main(__doc__, busy, limit)
