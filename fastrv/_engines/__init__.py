"""Engines give uniforms and random words. They know no distribution."""
