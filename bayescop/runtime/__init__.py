"""What even the kernels need: errors, types, files and the lock around other libraries."""
