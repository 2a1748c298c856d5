"""Jobs that wait on a slow mechanism, on 1 against 4 Celery workers of one slot each."""

import time

from benchmarks.deployment import production, slow_mechanism
from benchmarks.measure import against, print_table
from tests.jobs import finished, submit

JOBS = 16


def jobs_a_second(worker_count, request):
    with production(worker_count, workers=1) as site:

        def run(count):
            for audit_id in [submit(site.api.client, request) for _ in range(count)]:
                assert finished(site.api.client, audit_id)["status"] == "succeeded"

        run(worker_count)
        start = time.perf_counter()
        run(JOBS)
        return JOBS / (time.perf_counter() - start)


def main():
    with slow_mechanism(0.25) as request:
        one, four = jobs_a_second(1, request), jobs_a_second(4, request)
    print_table(
        f"{JOBS} audits of a mechanism that takes 250 ms a call",
        ["1 worker, jobs/s", "4 workers, jobs/s", "Ratio", "Target"],
        [(one, four, four / one, against("3.5", four / one >= 3.5))],
    )


if __name__ == "__main__":
    main()
