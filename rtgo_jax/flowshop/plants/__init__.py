"""Plants: flowshops with parallel machines, working hours, precedences, further objectives or begun work."""
