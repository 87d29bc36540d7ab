"""Arrays so many wavelengths wide that no grid of beams can cover them. A sweep's times of arrival give its place."""
