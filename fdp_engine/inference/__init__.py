"""The statistical tests that the guarantee rests on. docs/guarantee.md has the proofs.

- `split` keeps the rows that choose a test apart from the rows that it counts.
- `budget` hands out shares of γ, and `stopping` spreads a share over the places where an audit may stop.
- These take counting rows and a share, and give evidence at that level:
  - `band`, with its joint `regions`;
  - `ranks`, with `rank_tails` for small levels and `numbers` for outputs that are ranked as they are;
  - `betting`, and `hoeffding` for the paper's box.
- `bounds` says what that evidence proves, and `intersection_union` what several analyses prove together.
- `guesses` and `one_run` do the same for audits of one training run.

`sampling` puts the rows in order, and `methods` combines the tests. Whatever was learned arrives here as a
plain function. It can cost power but not validity, provided that it and `Layout.encode` act row by row.
"""
