"""The virtual instruments: each knows its commands, and acts on the physics."""
