"""The Ising prior on a neighbour graph (Lee et al., equation 5). Internal to the samplers."""

__all__: list[str] = []
