"""The former place of these names."""

from fdp_engine.neighbours.candidates import MAX_PAIRS as MAX_PAIRS
from fdp_engine.neighbours.datasets import dataset_key as dataset_key
from fdp_engine.neighbours.relations import Neighbours as Neighbours
