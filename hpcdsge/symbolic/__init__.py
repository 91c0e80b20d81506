"""Expressions as shared graphs, with their derivatives, values and printed forms. It knows no model."""
