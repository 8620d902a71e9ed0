"""The public functions: arguments in, a result out."""
