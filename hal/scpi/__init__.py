"""The one transport: SCPI over PyVISA, with deadlines, interruption and typed errors."""
