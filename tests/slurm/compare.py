"""The run through SLURM must equal the local one, with a job for the batch and one for too_low."""

import sys
from pathlib import Path

import mpopf

work = Path(sys.argv[1])
folders = [
    path.parent.relative_to(work / "local")
    for path in (work / "local").glob("results/tiny/studies/*/*/summary.json")
]
jobs = (work / "jobs").read_text().splitlines()
assert len(folders) == 6 and sorted(job.split()[-1] for job in jobs) == ["10:00", "15:00"], jobs
assert all(job.split()[:2] == ["COMPLETED", "1"] for job in jobs), jobs
for folder in folders:
    local, cluster = (mpopf.load(work / way / folder) for way in ("local", "slurm"))
    assert (cluster.status, cluster.objective) == (local.status, local.objective), folder
    assert cluster.batteries.equals(local.batteries), folder
    assert cluster.summary["threads"] == 1, folder
assert (work / "slurm" / "results" / "tiny" / "report.html").exists()
print(f"{len(folders)} results of {len(jobs)} SLURM jobs equal the local run")
