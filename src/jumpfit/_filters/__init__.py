"""Unbiased likelihood estimates for many parameter particles at once."""
