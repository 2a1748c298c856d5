"""Files of canary scores, as people save them."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest

import fdp_engine as fdp
from fdp_services.samples import ReadLimits, SampleFile, SampleFileError
from fdp_services.samples.scores import ScoreColumns, read_scores

COUNT = 120
SCORES = np.random.default_rng(0).normal(size=COUNT).round(6)
ORDER = np.random.default_rng(1).permutation(COUNT)
COINS = np.random.default_rng(2).random(COUNT) < 0.5
IDS = {
    "numbers": COUNT,
    "words": [f"c{n}" for n in range(COUNT)],
    "digits": [f"{n:04}" for n in range(COUNT)],
}


def read(path, plan=None, **columns):
    return read_scores(SampleFile(path, path.name), ScoreColumns(**columns), ReadLimits(), plan)


def shuffled(plan):
    return pd.DataFrame({"id": list(plan.ids), "score": SCORES}).iloc[ORDER]


WITH_IDS = {
    "a.csv": lambda table, path: table.to_csv(path, index=False),
    "with row numbers.csv": lambda table, path: table.reset_index(drop=True).to_csv(path),
    "no header.csv": lambda table, path: table.to_csv(path, index=False, header=False),
    "other names.tsv": lambda table, path: table.set_axis(["image", "loss"], axis=1).to_csv(
        path, sep="\t", index=False
    ),
    "series.csv": lambda table, path: table.set_index("id").score.rename_axis(None).to_csv(path),
    "commas.csv.gz": lambda table, path: table.to_csv(path, sep=";", decimal=",", index=False),
    "a.parquet": lambda table, path: table.to_parquet(path),
    "a.xlsx": lambda table, path: table.to_excel(path, index=False),
    "a.jsonl": lambda table, path: table.to_json(path, orient="records", lines=True),
    "records.json": lambda table, path: table.to_json(path, orient="records"),
    "frame.json": lambda table, path: table.to_json(path),
    "by id.json": lambda table, path: table.set_index("id").score.to_json(path),
    "indexed.json": lambda table, path: table.set_index("id").to_json(path),
    "rows by id.json": lambda table, path: table.set_index("id").to_json(path, orient="index"),
    "split.json": lambda table, path: table.set_index("id").to_json(path, orient="split"),
    "pairs.json.gz": lambda table, path: path.write_bytes(
        gzip.compress(table.to_json(orient="values").encode())
    ),
    "a.npz": lambda table, path: np.savez(path, ids=table.id.tolist(), scores=table.score),
}


# Parquet and workbooks are decoded in a process of their own, which is slow.
@pytest.mark.parametrize(
    ("name", "ids"),
    [
        (name, ids)
        for name in WITH_IDS
        for ids in IDS
        if ids == "digits" or name not in ("a.parquet", "a.xlsx")
    ],
)
def test_scores_are_joined_to_the_plan_by_id(tmp_path, name, ids):
    plan = fdp.plan_canaries(IDS[ids], seed=0)
    WITH_IDS[name](shuffled(plan), tmp_path / name)
    found = read(tmp_path / name, plan)
    assert found.scores == pytest.approx(SCORES)
    assert (found.reading.rows, len(found.reading.header)) == (COUNT, 2)


def test_scores_without_ids_are_in_the_plans_order(tmp_path):
    np.save(tmp_path / "a.npy", SCORES)
    found = read(tmp_path / "a.npy", fdp.plan_canaries(COUNT))
    assert found.scores.tolist() == SCORES.tolist()
    assert "plan's order" in found.reading.notes[0]


@pytest.mark.parametrize(
    "coins",
    [
        {"included": COINS},
        {"is_member": COINS * 1, "label": np.arange(COUNT) % 2},
        {"y": 2 * COINS - 1},
        {"split": np.where(COINS, "train", "test")},
        {"membership": np.where(COINS, "IN", "OUT"), "id": IDS["words"]},
        {"held_out": ~COINS},
    ],
    ids=lambda coins: next(iter(coins)),
)
def test_a_column_of_coins_is_recognised(tmp_path, coins):
    pd.DataFrame({"loss": SCORES, **coins}).to_csv(tmp_path / "a.csv")
    found = read(tmp_path / "a.csv")
    order = np.argsort(coins.get("id", range(COUNT)))
    assert (found.scores.tolist(), found.included.tolist()) == (SCORES[order].tolist(), COINS[order].tolist())


def test_the_included_and_excluded_scores_may_stand_apart(tmp_path):
    sides = {"out_scores": SCORES[~COINS], "in_scores": SCORES[COINS]}
    np.savez(tmp_path / "a.npz", **sides)
    pd.DataFrame({name: pd.Series(side) for name, side in sides.items()}).to_csv(
        tmp_path / "a.csv", index=False
    )
    for name in ("a.npz", "a.csv"):
        found = read(tmp_path / name)
        assert found.scores[found.included].tolist() == SCORES[COINS].tolist()
        assert found.scores[~found.included].tolist() == SCORES[~COINS].tolist()


def test_a_choice_between_columns_is_the_users(tmp_path):
    pd.DataFrame({"loss": SCORES, "logit": -SCORES, "in": COINS}).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(SampleFileError, match=r"'loss' and 'logit' .* columns\.score"):
        read(tmp_path / "a.csv")
    assert read(tmp_path / "a.csv", score="Logit").scores == pytest.approx(-SCORES)
    assert read(tmp_path / "a.csv", score=1).scores == pytest.approx(SCORES)
    with pytest.raises(SampleFileError, match="asks for 'lose'"):
        read(tmp_path / "a.csv", score="lose")


@pytest.mark.parametrize(
    ("spoil", "planned", "message"),
    [
        (lambda table: table[1:], True, "has no score"),
        (lambda table: pd.concat([table, table[:1]]), True, "is repeated"),
        (lambda table: pd.concat([table, table[:1]]).assign(coin=[*COINS, True]), False, "is repeated"),
        (lambda table: table.assign(id=table.id + "x"), True, "not in the plan"),
        (lambda table: table.score[1:], True, "119 scores, but the plan has 120"),
        (lambda table: table.assign(included=COINS), True, "differs from the plan's coins"),
        (lambda table: table.assign(score=[*SCORES[1:], "oops"]), True, "row 120 .* 'oops'"),
        (lambda table: table.assign(id=ORDER, score=np.nan), "numbers", "Every score is missing"),
        (lambda table: table.assign(score=np.nan, included=COINS), False, "Every score is missing"),
        (lambda table: pd.DataFrame({"index": range(COUNT)}), True, "no column of scores"),
        (lambda table: pd.DataFrame({"n": range(COUNT), "coin": np.sort(COINS)}), False, "row numbers"),
        (lambda table: table, False, "none of its columns .* holds the coins"),
        (lambda table: table.assign(included=np.arange(COUNT) > 9), False, "fair coins"),
        (lambda table: table.assign(included=[*COINS[1:] * 1, 2]), False, "row 120 .* no coin"),
        (lambda table: table.assign(included=[*COINS[1:], None]), False, "row 120 .* no coin"),
    ],
)
def test_a_faulty_file_names_its_fault(tmp_path, spoil, planned, message):
    plan = fdp.plan_canaries(IDS.get(planned, IDS["words"]), seed=0)
    spoil(shuffled(plan)).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(SampleFileError, match=f"^a.csv: .*{message}"):
        read(tmp_path / "a.csv", plan if planned else None)


def test_a_repeated_key_of_json_is_not_dropped(tmp_path):
    (tmp_path / "a.json").write_text(json.dumps({"0": 1, "1": 2}).replace("}", ', "0": 3}'))
    with pytest.raises(SampleFileError, match="repeated"):
        read(tmp_path / "a.json", fdp.plan_canaries(2))


def save_sides(path, members, nonmembers, **csv):
    sides = {"members": members, "nonmembers": nonmembers}
    table = pd.DataFrame({name: pd.Series(side) for name, side in sides.items()})
    {
        ".npz": lambda: np.savez(path, **sides),
        ".json": lambda: path.write_text(json.dumps({name: list(side) for name, side in sides.items()})),
        ".jsonl": lambda: table.to_json(path, orient="records", lines=True),
        ".xlsx": lambda: table.to_excel(path, index=False),
        ".csv": lambda: table.to_csv(path, index=False, **csv),
    }[path.suffix]()
    return path


MEMBERS, NONMEMBERS = np.append(SCORES[:20], [np.nan] * 30), np.append(SCORES[20:45], [np.nan] * 35)


@pytest.mark.parametrize("name", ["a.npz", "a.json"])
def test_missing_scores_at_the_end_of_an_array_are_canaries(tmp_path, name):
    found = read(save_sides(tmp_path / name, MEMBERS, NONMEMBERS))
    assert (len(found.scores), found.included.sum(), np.isnan(found.scores).sum()) == (110, 50, 65)


def test_only_empty_cells_fill_the_shorter_column(tmp_path):
    found = read(save_sides(tmp_path / "a.csv", map(str, MEMBERS), map(str, NONMEMBERS)))
    assert (len(found.scores), found.included.sum(), np.isnan(found.scores).sum()) == (110, 50, 65)
    assert "shorter by 10" in found.reading.notes[-1]
    found = read(save_sides(tmp_path / "a.xlsx", SCORES[:50], SCORES[50:]))
    assert (len(found.scores), found.included.sum()) == (120, 50)
    assert "last empty rows" in found.reading.notes[-2]


@pytest.mark.parametrize(("name", "csv"), [("a.csv", {}), ("a.csv", {"na_rep": "nan"}), ("a.jsonl", {})])
def test_columns_of_unknown_length_are_refused(tmp_path, name, csv):
    with pytest.raises(SampleFileError, match="one row to each canary"):
        read(save_sides(tmp_path / name, MEMBERS, NONMEMBERS, **csv))


@pytest.mark.parametrize("codes", [(0, 1), (False, True), (-1, 1), (0.25, 0.75)])
def test_a_column_of_two_values_is_not_guessed_to_be_the_scores(tmp_path, codes):
    plan = fdp.plan_canaries(COUNT, seed=0)
    inserted = np.array(codes)[plan.included * 1]
    table = pd.DataFrame({"id": plan.ids, "rank": ORDER, "inserted": inserted})
    table.to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(SampleFileError, match=r"'inserted' .* columns\.score"):
        read(tmp_path / "a.csv", plan)
    assert read(tmp_path / "a.csv", plan, score="rank").scores.tolist() == ORDER.tolist()
    assert read(tmp_path / "a.csv", plan, score="inserted").scores.tolist() == inserted.tolist()
