"""Put built firmware and its settings on a board, safely through a power cut."""
