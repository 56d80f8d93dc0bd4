"""From SNRs to verdicts on line of sight."""
