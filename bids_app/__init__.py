"""The ``bvs-fmri`` command. Its options are the public surface; its modules are not."""

__all__: list[str] = []
