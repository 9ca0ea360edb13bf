"""The values that options take. The command lists them in --help, so nothing is imported here."""

SEARCHES = ("kdtree", "jax-md", "chunked", "matscipy")
TARGETS = ("acceleration", "velocity", "position")
TRACKERS = ("tensorboard", "wandb")
PRESETS = ("paper",)
METRICS = ("mse", "sinkhorn", "e_kin")
