"""From raw values to SNRs that are placed where they were taken."""
