"""Reads and writes design files, in TOML or JSON, and explains why one cannot be read.

The rules of a design are in `rerand.stats.design`. This package deals only with its text. Start at
`reading`.
"""

from rerand.intake.designs.reading import decode_design, parse_design, read_design
from rerand.intake.designs.writing import design_text, toml_value

__all__ = ["decode_design", "design_text", "parse_design", "read_design", "toml_value"]
