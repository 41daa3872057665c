"""From permittivity to water content."""
