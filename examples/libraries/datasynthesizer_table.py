"""A synthetic table from DataSynthesizer, which takes each column's domain from the data."""

import io
import tempfile

import pandas as pd
from DataSynthesizer.DataDescriber import DataDescriber
from DataSynthesizer.DataGenerator import DataGenerator

import fdp_engine as fdp

STAFF = pd.DataFrame({"job": ["nurse", "cook", "nurse", "driver"] * 10, "grade": [1, 2, 2, 3, 1] * 8})


def synthesise(table):
    """The library reads and writes files. Its default seed is 0, so each call must turn that off."""
    describer, generator = DataDescriber(), DataGenerator()
    csv = io.StringIO(table.to_csv(index=False))
    describer.describe_dataset_in_independent_attribute_mode(csv, epsilon=1, seed=None)
    with tempfile.TemporaryDirectory() as folder:
        describer.save_dataset_description_to_file(f"{folder}/description.json")
        generator.generate_dataset_in_independent_mode(200, f"{folder}/description.json", seed=None)
    return generator.synthetic_dataset


result = fdp.audit_function(
    synthesise,
    "dp:epsilon=1",
    neighbours={"relation": "replace_record", "base": STAFF},
    samples=300,
    gamma=1e-6,
)
print(f"Domain from the data: {result.verdict}\n  {result.difference}\n  {result.summary}")
