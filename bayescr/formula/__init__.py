"""A formula: its safety, R's spellings, and the columns that it makes."""
