"""What the whole library shares. No finance.

- Inputs: `fields` and `settings` declare them, on the base class of `modules`. `conversion` makes arrays of them, with
  `mistakes` and `transfer`; `trees` lists them, and `checks` tests them.
- Results: `status` and `printing`.
- A batch inside one program: `batching` maps it, or `lanes` with the batch last, within `memory`. `sharding` spreads it
  over devices.
- A bare call (`tracing` tells one): `tiling` picks a fixed shape, and `pieces` runs the batch on it in `threads`.
  `compiling` makes the program, which `fingerprint` names and `store` keeps on disk.
- Numerics: `arithmetic`, `fast_complex`, `linalg`, `loops`, `roots` and constant `tables`.
- One body of code for two uses: `numpy_or_jax`, and `switch` for a fine solve and its coarser check.
"""
