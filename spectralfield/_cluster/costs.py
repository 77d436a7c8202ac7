from .._core.budget import Cost


def cluster_cost(*a):
    return Cost(0.1, 1e6, 1e6)
