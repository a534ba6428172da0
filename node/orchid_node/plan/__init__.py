"""A node's plan: pure integer functions of the network constants and of where it stands.

Modules load only when their schedule is wanted, because a board's heap is small.
"""
