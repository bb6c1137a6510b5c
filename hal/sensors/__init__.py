"""R&S NRP power sensors, and the vendor's program that loads an S-parameter table into them."""
