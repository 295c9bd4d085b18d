"""Checking an export bundle offline, trusting nothing in it."""

from rerand.verify.bundle import verify_bundle
from rerand.verify.findings import Mismatch, Report

__all__ = ["Mismatch", "Report", "verify_bundle"]
