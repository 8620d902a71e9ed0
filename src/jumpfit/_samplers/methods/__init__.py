"""The stages that draw a fit's answer. Each gives an `Answer`."""
