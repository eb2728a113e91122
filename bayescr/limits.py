"""Size limits. Each is far above real use, and is checked before the memory is allocated."""

SUBTYPES = 1024
LATENT_CLASSES = 64
INTERVALS = 200
FACTOR_LEVELS = 500
CAUSES = 100
DESIGN_COLUMNS = 1000
POSTERIOR_PARAMETERS = 5000
DECOMPRESSED_BYTES = 4 * 2**30
