"""The working-set engine, for large problems whose nonsmooth parts are separable (private)."""
