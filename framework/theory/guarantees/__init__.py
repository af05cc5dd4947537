"""Claims about real runs, and the monitors that check them."""
