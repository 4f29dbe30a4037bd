"""The heat equation on a given mesh: UFL forms, loads, the ledger and the monotone solve."""
