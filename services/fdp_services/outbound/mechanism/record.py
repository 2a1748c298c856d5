"""Counts calls by dataset, to say where failures may have bent the samples."""

from collections import Counter
from dataclasses import dataclass, field

from pydantic import JsonValue

from fdp_engine.internal import dataset_key, quoted
from fdp_services.outbound.connection import CallError

_UNLIKELY = 1e-3


@dataclass
class Calls:
    """The calls on one dataset."""

    dataset: JsonValue
    answered: int = 0
    failed: int = 0
    short: int = 0
    """Answered with fewer outputs than were asked for."""


@dataclass
class CallRecord:
    by_dataset: dict[str, Calls] = field(default_factory=dict)
    causes: Counter[str] = field(default_factory=Counter)

    def of(self, dataset: JsonValue) -> Calls:
        return self.by_dataset.setdefault(dataset_key(dataset), Calls(dataset))

    def count_failure(self, calls: Calls, error: CallError) -> None:
        calls.failed += 1
        self.causes[f"HTTP {error.status}" if error.status else str(error).partition(":")[0]] += 1

    def warnings(self, d: JsonValue, d_prime: JsonValue) -> list[str]:
        """What the reader of a result on this pair should know."""
        sides = self.of(d), self.of(d_prime)
        warnings = []
        if any(side.failed for side in sides):
            tallies = [f"{side.failed:,} of {side.failed + side.answered:,}" for side in sides]
            causes = ", ".join(cause for cause, _ in self.causes.most_common(3))
            warnings.append(
                f"Calls failed and were retried: {tallies[0]} on D and {tallies[1]} on D′ ({causes}). "
                "Only answered calls were audited, so the guarantee holds if failing does not depend on "
                "the output."
            )
        if worse := _lopsided(sides, [(side.failed, side.answered) for side in sides]):
            warnings.append(
                f"Calls failed more often on the dataset {quoted(worse.dataset)} than on its neighbour, "
                "beyond chance. That is itself a leak which the verdict leaves out, and it may have bent "
                "the samples."
            )
        if worse := _lopsided(sides, [(side.short, side.answered - side.short) for side in sides]):
            warnings.append(
                f"Batches came back short more often on the dataset {quoted(worse.dataset)} than on its "
                "neighbour, beyond chance. If the endpoint drops runs, that is a leak and bends the samples."
            )
        return warnings


def _lopsided(sides: tuple[Calls, Calls], table: list[tuple[int, int]]) -> Calls | None:
    """The side on which the first count's share is higher by Fisher's exact test, if on either."""
    if not any(bad for bad, _ in table):
        return None

    from scipy.stats import fisher_exact

    if fisher_exact(table).pvalue >= _UNLIKELY:
        return None
    return sides[0] if table[0][0] * table[1][1] > table[1][0] * table[0][1] else sides[1]
