"""LTE, from TS 36.211 and TS 36.212."""
