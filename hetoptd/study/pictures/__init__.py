"""Pictures as PNG or SVG bytes: a `front`, the `profiles`, or a `study` over sizes. `canvas` is what they share."""
