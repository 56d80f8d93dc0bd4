"""From radio readings to clear, blocked or unknown; channel models and objectives."""
