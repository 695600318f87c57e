"""From bids and supply to prices and amounts. The theory of operation is in descent.py."""
