"""What was observed: input checks, domain, blur, boundaries, noise. Private."""
