"""The sections of a report. Each part is a generator of blocks, cross-checks and facts."""
