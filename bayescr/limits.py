"""Size limits. Each is far above real use, and is checked before the memory is allocated."""

SUBTYPES = 1024
LATENT_CLASSES = 64
GAP_COMBINATIONS = 20_000  # of one subject's missing values
GAP_CELLS = 300_000_000  # those of all rows, times the design's columns
INTERVALS = 200
FACTOR_LEVELS = 500
STRATUM_PARAMETERS = 500  # strata, if a mechanism or a ratio of baselines has parameters in each
CAUSES = 100
DESIGN_COLUMNS = 1000
POSTERIOR_PARAMETERS = 5000
POINTWISE_VALUES = 250_000_000
LIFE_TABLE_CELLS = 100_000_000  # groups x ages x years of birth
REVIEWED_CAUSES = 12
GROUPS = 1000  # of standardised curves
SCENARIOS = 10_000
DECOMPRESSED_BYTES = 2 * 2**30
