"""The config's vocabulary: frozen, validated values that the other layers only read."""
