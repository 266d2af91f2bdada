"""From a case to a mesh, a forward model, a penalty and, where there is one, a truth."""
