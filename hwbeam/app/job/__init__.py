"""From a call's keywords to one `Job`, and the steps that run it: beams, a table, a device and a verdict."""
