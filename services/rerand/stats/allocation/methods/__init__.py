"""The values of `balance.method`, one to a file.

Each is a `protocol.Method`, and `design.methods.METHODS` is the table that names each file. Start
at `rerandomization`. Those that draw and reject share `drawing.DrawingMethod`, and those that take
one subject at a time share `in_turn.InTurnMethod`.
"""
