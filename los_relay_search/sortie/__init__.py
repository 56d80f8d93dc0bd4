"""Recording a sortie, reading bags, replay and the report."""
