"""Ways to find where the posterior is. `plan.py` says which are tried, and in what order."""
