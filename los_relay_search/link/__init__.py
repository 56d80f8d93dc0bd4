"""From radio readings to samples and verdicts, and what each link's level should be."""
