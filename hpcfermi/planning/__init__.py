"""From the costs that engines and updates state to a plan: layout, memory, time, origins."""
