"""Format 1 of the record, which docs/record.md specifies.

It is released, so nothing here may change a byte of what is written. Code outside `rerand.record`
reaches it through `formats`. Start with `codec`.
"""
