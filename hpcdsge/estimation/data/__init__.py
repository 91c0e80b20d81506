"""From the files that people save to series of numbers. This knows no model."""
