"""Visits by page from PipelineDP. The claim is about a user, with all of that user's visits."""

import pipeline_dp as dp

import fdp_engine as fdp

PAGES = ["home", "search", "basket"]
VISITS = [{"visit": n, "user": n // 2, "page": PAGES[n % 3]} for n in range(12)]


def count_visits(visits, privacy_id):
    budget = dp.NaiveBudgetAccountant(total_epsilon=1, total_delta=0)
    counts = dp.DPEngine(budget, dp.LocalBackend()).aggregate(
        visits,
        dp.AggregateParams(
            [dp.Metrics.COUNT], max_partitions_contributed=2, max_contributions_per_partition=1
        ),
        dp.DataExtractors(lambda visit: visit[privacy_id], lambda visit: visit["page"], lambda visit: 0),
        public_partitions=PAGES,
    )
    budget.compute_budgets()
    return dict(counts)


for privacy_id in ("visit", "user"):
    result = fdp.audit_function(
        count_visits,
        "dp:epsilon=1",
        neighbours={"relation": "add_remove_record", "base": VISITS, "unit": "user"},
        params={"privacy_id": privacy_id},
        samples=300,
        gamma=1e-6,
    )
    print(f"Bounded by {privacy_id}: {result.verdict}\n  {result.difference}\n  {result.summary}")
