"""A 540 MB upload of 1.4·10⁷ outputs a side at the default limits: does it stall or swell the API?"""

import json
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import polars as pl
import psutil

from benchmarks.deployment import embedded
from benchmarks.measure import print_table
from tests.jobs import finished, gaussians

OUTPUTS = 14_000_000


def probe(api, busy):
    """The milliseconds of small requests, and the API's peak megabytes, for as long as `busy`."""
    client, process = api.client_for(None), psutil.Process(api.process.pid)
    times, peak = [], 0
    while busy(times):
        start = time.perf_counter()
        client.get("/v1/audits?status=failed").raise_for_status()
        times.append(1000 * (time.perf_counter() - start))
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.02)
    return float(np.median(times)), float(np.percentile(times, 99)), max(times), round(peak / 1e6)


def main():
    with tempfile.TemporaryDirectory() as folder, embedded() as site, ThreadPoolExecutor(1) as pool:
        paths = [Path(folder) / name for name in ("d", "d_prime")]
        for path, outputs in zip(paths, gaussians(OUTPUTS), strict=True):
            pl.DataFrame({"output": outputs}).write_csv(path)
        idle = probe(site.api, lambda times: len(times) < 100)

        start = time.perf_counter()
        with paths[0].open("rb") as d, paths[1].open("rb") as d_prime:
            request = {"request": json.dumps({"claim": {"type": "gdp", "mu": 0.5}})}
            upload = pool.submit(
                site.api.client.post, "/v1/audits", data=request, files={"d": d, "d_prime": d_prime}
            )
            loaded = probe(site.api, lambda _: not upload.done())
        accepted = time.perf_counter() - start
        audit = finished(site.api.client, upload.result().raise_for_status().json()["id"])
        megabytes = sum(path.stat().st_size for path in paths) / 1e6
        print_table(
            f"{megabytes:.0f} MB of CSV: accepted in {accepted:.1f} s, "
            f"{audit['result']['verdict']} in {time.perf_counter() - start:.1f} s",
            ["Other requests", "Median, ms", "p99, ms", "Slowest, ms", "API's memory, MB"],
            [("idle", *idle), ("during the upload", *loaded)],
        )


if __name__ == "__main__":
    main()
