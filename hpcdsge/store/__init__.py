"""The HDF5 file that a job writes. docs/store.md gives its layout."""

from hpcdsge.store.entries import AnalysisEntry, Entry, EstimationEntry, TaskEntry
from hpcdsge.store.reading import Store, open_store

__all__ = ["AnalysisEntry", "Entry", "EstimationEntry", "Store", "TaskEntry", "open_store"]
