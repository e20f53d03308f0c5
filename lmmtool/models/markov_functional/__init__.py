"""Markov-functional models: driver x marginals x swap or Libor, on one backward sweep."""
