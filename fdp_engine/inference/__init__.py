"""What the guarantee rests on. With `sampling`, this package is all that a proof of it has to read.

- `split` hands out each row either for learning or for counting.
- `budget` hands out shares of γ.
- `band`, `hoeffding` and `betting` take counting rows and a share, and give evidence at that level.
- `bounds` says what that evidence proves.

Whatever was learned arrives as a plain function of one output, so it can cost power but not validity.
docs/guarantee.md has the proofs.
"""
