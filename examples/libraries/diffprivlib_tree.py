"""A decision tree from diffprivlib, which takes its bounds and classes from the data unless given them."""

import pandas as pd
from diffprivlib.models import DecisionTreeClassifier

import fdp_engine as fdp

PATIENTS = pd.DataFrame({"age": [23, 35, 41, 47, 52, 58, 64, 70], "diagnosis": [0, 0, 0, 1, 0, 1, 1, 1]})
DOMAIN = {"age": {"low": 0, "high": 100}, "diagnosis": {"values": [0, 1, 2]}}


def train(table, **given):
    return DecisionTreeClassifier(max_depth=2, epsilon=1, **given).fit(table[["age"]], table.diagnosis)


for name, given in {
    "Bounds from the data": {"classes": [0, 1, 2]},
    "Classes from the data": {"bounds": (0, 100)},
    "Both given": {"bounds": (0, 100), "classes": [0, 1, 2]},
}.items():
    result = fdp.audit_function(
        train,
        "dp:epsilon=1",
        neighbours={"relation": "add_remove_record", "base": PATIENTS, "domain": DOMAIN},
        params=given,
        samples=200,
        gamma=1e-6,
    )
    print(f"{name}: {result.verdict}\n  {result.difference}\n  {result.summary}")
