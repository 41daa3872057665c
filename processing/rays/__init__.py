"""Methods that work on travel times: tracking, ray paths and semblance."""
