"""Readers in compiled code. Each runs in a process of its own, where a crash harms nothing."""
