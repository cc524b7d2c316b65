"""Recorded lineages: one table for simulated and observed genealogies."""

from kinsim.pedigree.model import Pedigree

__all__ = ["Pedigree"]
