"""Seeded sorties with random faults, judged by the truth and by the packets on the wire."""
