"""SMC², PMMH and data augmentation."""
