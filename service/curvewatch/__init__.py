"""curvewatch: a streaming monitor for transfer functions."""
